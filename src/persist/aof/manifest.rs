//! The log of Redis 7 and Valkey: a folder with a base file, files of later commands, and a manifest.
//!
//! ```text
//! file appendonly.aof.2.base.rdb seq 2 type b
//! file appendonly.aof.2.incr.aof seq 2 type i
//! ```
//!
//! Each part is a log as we know it, so importing is reading them in order.

use std::io::{self, Read};

use crate::persist::disk::{Access, SharedDisk};
use crate::persist::window::Window;
use crate::text::words;

/// The names of the parts, the base first, given the manifest's name. They are relative to the same folder.
pub fn parts(disk: &SharedDisk, manifest: &str) -> io::Result<Vec<String>> {
    let mut text = Vec::new();
    Window::new(disk.open(manifest, Access::Read)?)?.read_to_end(&mut text)?;
    let folder = manifest.rfind('/').map_or("", |slash| &manifest[..=slash]);
    let names = parse(&text).map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))?;
    Ok(names.into_iter().map(|name| format!("{folder}{name}")).collect())
}

fn parse(text: &[u8]) -> Result<Vec<String>, String> {
    let (mut base, mut increments) = (None, Vec::new());
    for (index, line) in text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).enumerate() {
        if line.is_empty() || line.starts_with(b"#") {
            continue;
        }
        let bad = |cause: &str| format!("line {} of the manifest {cause}", index + 1);
        let words = words::split(line).ok_or_else(|| bad("has unbalanced quotes"))?;
        let field = |name: &str| {
            words.chunks_exact(2).find(|pair| pair[0] == name.as_bytes()).map(|pair| &pair[1][..])
        };
        let name = field("file")
            .and_then(|name| str::from_utf8(name).ok())
            .filter(|name| !name.contains('/'));
        let name = name.ok_or_else(|| bad("names no file in its folder"))?.to_string();
        match field("type") {
            Some(b"b") if base.is_none() => base = Some(name),
            Some(b"b") => return Err(bad("names a second base")),
            Some(b"i") => increments.push(name),
            // History, which the base has replaced.
            Some(b"h") => {}
            _ => return Err(bad("has no known type")),
        }
    }
    let names: Vec<_> = base.into_iter().chain(increments).collect();
    if names.is_empty() { Err("the manifest lists no files".into()) } else { Ok(names) }
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn the_base_comes_first_and_history_is_left_out() {
        let text = b"# note\nfile old seq 1 type h\nfile \"a b\" seq 2 type i startoffset 7\nfile base seq 2 type b\n";
        assert_eq!(parse(text).unwrap(), ["base", "a b"]);
        assert_eq!(
            parse(b"file ../x seq 1 type b").unwrap_err(),
            "line 1 of the manifest names no file in its folder"
        );
    }
}

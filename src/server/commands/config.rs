//! `CONFIG`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::prelude::*;
use crate::commands::Arg;
use crate::config::{self, Ignoring, Permission, SETTINGS, Setting, Traits};
use crate::server::reconfigure::report_ignored;
use crate::text::glob;

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[
        server("config|get", -3, get)
            .flags(Flags::ADMINISTRATIVE)
            .doc("parameter [parameter ...]", "Reads the settings whose names match."),
        server("config|set", -4, set).flags(Flags::ADMINISTRATIVE).doc(
            "parameter value [parameter value ...]",
            "Changes settings: all of them, or none.",
        ),
        server("config|rewrite", 2, |server, call| rewrite(server, call, false))
            .flags(Flags::ADMINISTRATIVE)
            .doc("", "Writes the present settings into the config file."),
        server("config|resetstat", 2, resetstat)
            .flags(Flags::ADMINISTRATIVE)
            .doc("", "Clears the counters of INFO."),
    ],
);

impl Server {
    /// Whether an `enable-*` setting lets this client through.
    pub(in crate::server) fn permits(&self, permission: Permission, id: ClientId) -> bool {
        let is_local = || {
            self.clients[id]
                .connection
                .as_ref()
                .is_some_and(|connection| connection.stream.is_local())
        };
        permission == Permission::Yes || permission == Permission::Local && is_local()
    }
}

fn get(server: &mut Server, call: &Call) -> Result {
    let mut found = BTreeMap::new();
    for setting in SETTINGS.iter() {
        let hidden = setting.traits.contains(Traits::HIDDEN);
        for name in setting.names() {
            let asks = |pattern: &&[u8]| {
                pattern.is(name) || !hidden && glob::matches_ignoring_case(pattern, name.as_bytes())
            };
            if call.args[2..].iter().any(asks) {
                found.insert(name, (setting.get)(&server.config));
            }
        }
    }
    let reply = server.reply(call.client);
    reply.map(found.len());
    for (name, value) in found {
        reply.bulk(name);
        reply.bulk(value);
    }
    Ok(())
}

fn set(server: &mut Server, call: &Call) -> Result {
    let (pairs, []) = call.args[2..].as_chunks() else { return Err(Error::SYNTAX) };
    let failed = |name: &str, cause: &str| {
        Error::new(format_args!(
            "CONFIG SET failed (possibly related to argument '{name}') - {cause}"
        ))
    };
    let (mut changes, mut foreign): (Vec<(&Setting, &[u8])>, _) = Default::default();
    for [name, value] in pairs {
        let Some(setting) = config::find(name) else {
            if config::if_ignored(name) != Some(Ignoring::Harmless) {
                return Err(Error::new(format_args!(
                    "Unknown option or number of arguments for CONFIG SET - '{}'",
                    name.lossy()
                )));
            }
            Vec::push(&mut foreign, name.lossy());
            continue;
        };
        if setting.traits.contains(Traits::FIXED) {
            return Err(failed(&name.lossy(), "can't set immutable config"));
        } else if setting.traits.contains(Traits::PROTECTED)
            && !server.permits(server.config.enable_protected_configs, call.client)
        {
            return Err(failed(&name.lossy(), "can't set protected config"));
        } else if changes.iter().any(|(other, _)| other.name == setting.name) {
            return Err(failed(&name.lossy(), "duplicate parameter"));
        } else if server.persistence.loading.is_some()
            && matches!(&*setting.name, "dir" | "repl-diskless-load")
        {
            return Err(Error::LOADING);
        }

        changes.push((setting, value));
    }
    server.reconfigure(&changes).map_err(|(setting, cause)| failed(&setting.name, &cause))?;
    foreign.iter().for_each(|name| report_ignored(name));
    server.reply(call.client).ok();
    Ok(())
}

/// `with_defaults` also writes the settings that nobody has changed.
pub(super) fn rewrite(server: &mut Server, call: &Call, with_defaults: bool) -> Result {
    let path = server.config.source.file.as_ref();
    let path = path.ok_or_else(|| Error::new("The server is running without a config file"))?;
    let users = server.config_user_lines();
    if let Err(error) =
        edit_file(path, |old| config::rewrite(old, &server.config, users, with_defaults))
    {
        log::warn!("CONFIG REWRITE failed: {error}");
        return Err(Error::new(format_args!("Rewriting config file: {error}")));
    }
    log::info!("CONFIG REWRITE executed with success.");
    server.reply(call.client).ok();
    Ok(())
}

/// Replaces a file's contents in one step. It may hold passwords, so it keeps its permissions, and
/// a new one is private.
pub(in crate::server) fn edit_file(
    path: &Path,
    edit: impl FnOnce(&[u8]) -> Vec<u8>,
) -> io::Result<()> {
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let old = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        read => read?,
    };
    let temporary = path.with_added_extension(format!("{:08x}.tmp", fastrand::u32(..)));
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&temporary)?;
    let replace = || {
        file.write_all(&edit(&old))?;
        if let Ok(metadata) = fs::metadata(&path) {
            file.set_permissions(metadata.permissions())?;
        }
        file.sync_all()?;
        fs::rename(&temporary, &path)?;
        File::open(path.parent().unwrap_or(&path))?.sync_all()
    };
    replace().inspect_err(|_| _ = fs::remove_file(&temporary))
}

fn resetstat(server: &mut Server, call: &Call) -> Result {
    server.stats = Default::default();
    server.keyspace.stats = Default::default();
    server.keyspace.lazy_free.reset_count();
    server.registry.reset_stats();
    server.persistence.reset_stats();

    server.reply(call.client).ok();
    Ok(())
}

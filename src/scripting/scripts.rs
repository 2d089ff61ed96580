//! The scripts that `EVAL` and `SCRIPT LOAD` have compiled. They are a cache, not data: nothing
//! saves or replicates them.
//!
//! Redis takes the SHA-1 of the source on every `EVAL`. A second index, by source, saves that.

use std::rc::Rc;

use ahash::HashMap;

use super::interpreter::Interpreter;
use super::program::Program;
use super::session::Kind;
use super::{ScriptFlags, header};
use crate::commands::{Error, Result};

#[derive(Default)]
pub struct Scripts {
    interpreter: Option<Interpreter>,
    by_digest: HashMap<[u8; 40], Rc<Program>>,
    by_source: HashMap<Box<[u8]>, Rc<Program>>,
    source_bytes: usize,
}

impl Scripts {
    /// By SHA-1, in hexadecimal of either case.
    pub fn find(&self, digest: &[u8]) -> Option<&Rc<Program>> {
        let mut digest: [u8; 40] = digest.try_into().ok()?;
        digest.make_ascii_lowercase();
        self.by_digest.get(&digest)
    }

    /// Compiles a script, unless that has been done.
    pub fn load(&mut self, source: &[u8]) -> Result<Rc<Program>> {
        if let Some(program) = self.by_source.get(source) {
            return Ok(Rc::clone(program));
        }
        let (flags, code) = header::of_script(source)?;
        let interpreter = self.interpreter.get_or_insert_with(|| Interpreter::new(Kind::Script));
        let body = interpreter.compile(code).map_err(|cause| {
            Error::new(format_args!("Error compiling script (new function): {cause}"))
        })?;
        let name = sha1_smol::Sha1::from(source).digest().to_string();
        let digest = name.as_bytes().try_into().expect("a SHA-1 has 40 digits");
        let program = Rc::new(Program { name, flags, description: None, body });
        self.by_digest.insert(digest, Rc::clone(&program));
        self.by_source.insert(source.into(), Rc::clone(&program));
        self.source_bytes += source.len();
        Ok(program)
    }

    /// What a script declares, without compiling it.
    pub fn declared_flags(source: &[u8]) -> Option<ScriptFlags> {
        header::of_script(source).ok()?.0
    }

    pub fn count(&self) -> usize {
        self.by_digest.len()
    }

    /// Memory outside the interpreter.
    pub fn overhead_bytes(&self) -> usize {
        self.source_bytes + self.count() * (size_of::<Program>() + 2 * 40)
    }

    pub fn interpreter_bytes(&self) -> usize {
        self.interpreter.as_ref().map_or(0, Interpreter::used_bytes)
    }
}

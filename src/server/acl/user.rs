//! A user, and the rules that make one.

use sha2::{Digest, Sha256};

use super::selector::{Denial, SYNTAX, Selector, is_one_word};
use crate::commands::Arg;
use crate::config::Config;
use crate::resp::Args;
use crate::server::messaging::pubsub::Topic;
use crate::server::registry::{CommandId, Registry};
use crate::text::hex;

#[derive(Clone)]
pub struct User {
    pub name: Vec<u8>,
    enabled: bool,
    pub needs_no_password: bool,
    /// Only remembered, for files that go back to Redis: every payload is checked here.
    skips_sanitizing: bool,
    /// SHA-256, in hexadecimal.
    pub password_hashes: Vec<String>,
    /// Never empty. The first is the one that rules outside brackets change.
    pub(super) selectors: Vec<Selector>,
}

fn hash(password: &[u8]) -> String {
    hex::encode(&Sha256::digest(password))
}

fn checked_hash(text: &[u8]) -> Result<String, &'static str> {
    if text.len() != 64 || !text.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f')) {
        return Err(
            "The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters",
        );
    }
    Ok(text.lossy().into())
}

impl User {
    /// A user who cannot log in, and may do nothing.
    pub fn new(name: &[u8], config: &Config) -> Result<Self, &'static str> {
        if !is_one_word(name) {
            return Err("Usernames can't contain spaces or null characters");
        }
        Ok(Self {
            name: name.into(),
            enabled: false,
            needs_no_password: false,
            skips_sanitizing: false,
            password_hashes: Vec::new(),
            selectors: vec![Selector::new(config)],
        })
    }

    /// A selector in brackets may be spread over several words.
    pub fn apply_all(
        &mut self,
        mut words: Args,
        registry: &Registry,
        config: &Config,
    ) -> Result<(), String> {
        while let [first, ..] = words {
            let last = if first.starts_with(b"(") {
                words.iter().position(|word| word.ends_with(b")"))
            } else {
                Some(0)
            };
            let last = last.ok_or_else(|| {
                format!("Unmatched parenthesis in acl selector starting at '{}'.", first.lossy())
            })?;
            let rule = words[..=last].join(&b' ');
            self.apply(&rule, registry, config).map_err(|cause| {
                format!("Error in ACL SETUSER modifier '{}': {cause}", rule.lossy())
            })?;
            words = &words[last + 1..];
        }
        Ok(())
    }

    fn apply(
        &mut self,
        rule: &[u8],
        registry: &Registry,
        config: &Config,
    ) -> Result<(), &'static str> {
        match (&*rule.keyword(), rule) {
            (_, []) => {}
            (word @ ("ON" | "OFF"), _) => self.enabled = word == "ON",
            ("SANITIZE-PAYLOAD", _) => self.skips_sanitizing = false,
            ("SKIP-SANITIZE-PAYLOAD", _) => self.skips_sanitizing = true,
            (word @ ("NOPASS" | "RESETPASS"), _) => {
                self.needs_no_password = word == "NOPASS";
                self.password_hashes.clear();
            }
            ("CLEARSELECTORS", _) => self.selectors.truncate(1),
            ("RESET", _) => *self = Self::new(&self.name, config)?,
            (_, [b'>', password @ ..]) => self.add_password(hash(password)),
            (_, [b'#', hash @ ..]) => self.add_password(checked_hash(hash)?),
            (_, [b'<', password @ ..]) => self.remove_password(&hash(password))?,
            (_, [b'!', hash @ ..]) => self.remove_password(&checked_hash(hash)?)?,
            (_, [b'(', rules @ .., b')']) => {
                let mut selector = Selector::new(config);
                for rule in rules.split(|&byte| byte == b' ').filter(|rule| !rule.is_empty()) {
                    // Written out again, it would end the selector early.
                    if rule.ends_with(b")") {
                        return Err(SYNTAX);
                    }
                    selector.apply(rule, registry)?;
                }
                self.selectors.push(selector);
            }
            _ => self.selectors[0].apply(rule, registry)?,
        }
        Ok(())
    }

    fn add_password(&mut self, hash: String) {
        self.needs_no_password = false;
        if !self.password_hashes.contains(&hash) {
            self.password_hashes.push(hash);
        }
    }

    fn remove_password(&mut self, hash: &str) -> Result<(), &'static str> {
        let removed = self.password_hashes.extract_if(.., |known| known == hash).next();
        removed
            .map(drop)
            .ok_or("The password you are trying to remove from the user does not exist")
    }

    /// Whether anybody can be this user.
    pub fn is_open(&self) -> bool {
        self.enabled && self.needs_no_password
    }

    pub fn accepts(&self, password: &[u8]) -> bool {
        let given = hash(password);
        // Every digit is compared, so that the time taken tells nothing.
        let equals = |known: &String| {
            known.bytes().zip(given.bytes()).fold(0, |all, (a, b)| all | a ^ b) == 0
        };
        self.is_open() || self.enabled && self.password_hashes.iter().any(equals)
    }

    /// Whether some selector allows a request, whose arity has been checked.
    pub fn check<'a>(
        &self,
        registry: &Registry,
        command: CommandId,
        args: Args<'a>,
    ) -> Result<(), Denial<'a>> {
        let mut gravest: Option<Denial> = None;
        for selector in &self.selectors {
            match selector.check(registry, command, args) {
                Ok(()) => return Ok(()),
                Err(denial)
                    if gravest.is_none_or(|other| {
                        (denial.reason, denial.index) > (other.reason, other.index)
                    }) =>
                {
                    gravest = Some(denial)
                }
                Err(_) => {}
            }
        }
        Err(gravest.expect("a user has a selector"))
    }

    pub(super) fn may_read_any_key(
        &self,
        registry: &Registry,
        command: CommandId,
        args: Args,
    ) -> bool {
        self.selectors.iter().any(|selector| {
            selector.may_read_any_key() && selector.check(registry, command, args).is_ok()
        })
    }

    pub(super) fn may_hear(&self, name: &[u8], topic: Topic) -> bool {
        self.selectors.iter().any(|selector| selector.may_hear(name, topic))
    }

    pub(super) fn flags(&self) -> Vec<&'static str> {
        let state = if self.enabled { "on" } else { "off" };
        let payloads =
            if self.skips_sanitizing { "skip-sanitize-payload" } else { "sanitize-payload" };
        [Some(state), self.needs_no_password.then_some("nopass"), Some(payloads)]
            .into_iter()
            .flatten()
            .collect()
    }

    /// Its line in `ACL LIST` and in the ACL file.
    pub fn line(&self) -> Vec<u8> {
        let mut words = vec![b"user".to_vec(), self.name.clone()];
        words.extend(self.flags().into_iter().map(Vec::from));
        words.extend(self.password_hashes.iter().map(|hash| format!("#{hash}").into()));
        words.extend(self.selectors[0].rules());
        words.extend(
            self.selectors[1..]
                .iter()
                .map(|selector| [b"(", &selector.rules().join(&b' ')[..], b")"].concat()),
        );
        words.join(&b' ')
    }
}

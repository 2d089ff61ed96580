//! One set of permissions: commands, keys and channels.

use super::SYNTAX;
use super::command_rules::CommandRules;
use super::denial::{Denial, Reason};
use crate::commands::table::{CommandId, CommandTable, Entry};
use crate::commands::{Arg, Flags, KeyFlags, Spec};
use crate::config::{ChannelDefault, Config};
use crate::resp::Args;
use crate::text::glob;

bitflags::bitflags! {
    #[derive(Clone, Copy, PartialEq, Eq)]
    struct Rights: u8 {
        const READ = 1;
        const WRITE = 1 << 1;
    }
}

impl Rights {
    /// What it takes to use a key in this way. To learn only that it exists, either right will do.
    fn needed_for(flags: KeyFlags) -> Self {
        let writes = KeyFlags::INSERT | KeyFlags::UPDATE | KeyFlags::DELETE;
        let mut needed = Self::empty();
        needed.set(Self::READ, flags.contains(KeyFlags::ACCESS));
        needed.set(Self::WRITE, flags.intersects(writes));
        needed
    }
}

/// Which names are allowed.
#[derive(Clone)]
enum Allowed<T> {
    All,
    Matching(Vec<T>),
}

#[derive(Clone)]
pub struct Selector {
    commands: CommandRules,
    keys: Allowed<(Vec<u8>, Rights)>,
    channels: Allowed<Vec<u8>>,
}

/// A name or a pattern must stay one word in the ACL file.
pub fn is_one_word(text: &[u8]) -> bool {
    !text.iter().any(|&byte| byte.is_ascii_whitespace() || byte == 0 || byte == 0x0b)
}

impl Selector {
    /// Allows nothing, but for channels if `acl-pubsub-default` says so.
    pub fn new(config: &Config) -> Self {
        let channels = match config.acl_pubsub_default {
            ChannelDefault::AllChannels => Allowed::All,
            ChannelDefault::ResetChannels => Allowed::Matching(Vec::new()),
        };
        Self { commands: CommandRules::default(), keys: Allowed::Matching(Vec::new()), channels }
    }

    pub fn apply(&mut self, rule: &[u8], table: &CommandTable) -> Result<(), &'static str> {
        match (&*rule.keyword(), rule) {
            ("ALLKEYS" | "~*", _) => self.keys = Allowed::All,
            ("RESETKEYS", _) => self.keys = Allowed::Matching(Vec::new()),
            ("ALLCHANNELS" | "&*", _) => self.channels = Allowed::All,
            ("RESETCHANNELS", _) => self.channels = Allowed::Matching(Vec::new()),
            ("ALLCOMMANDS", _) => self.commands.apply(b"+@all", table)?,
            ("NOCOMMANDS", _) => self.commands.apply(b"-@all", table)?,
            // Valkey 9.1.0 writes this for each user, and here it always holds.
            ("ALLDBS", _) => {}
            ("RESETDBS", _) | (_, [b'd' | b'D', b'b' | b'B', b'=', ..]) => {
                return Err("Limiting a user to some databases is not supported");
            }
            _ if !is_one_word(rule) => return Err(SYNTAX),
            (_, [b'+' | b'-', ..]) => self.commands.apply(rule, table)?,
            (_, [b'~' | b'%', ..]) => self.add_key_pattern(rule)?,
            (_, [b'&', pattern @ ..]) => self.add_channel_pattern(pattern)?,
            _ => return Err(SYNTAX),
        }
        Ok(())
    }

    fn add_key_pattern(&mut self, rule: &[u8]) -> Result<(), &'static str> {
        let Allowed::Matching(patterns) = &mut self.keys else {
            return Err(
                "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. Try 'resetkeys' to start with an empty list of patterns",
            );
        };
        let tilde = memchr::memchr(b'~', rule).ok_or(SYNTAX)?;
        let rights = match &rule[..tilde].to_ascii_uppercase()[..] {
            b"" | b"%RW" | b"%WR" => Rights::all(),
            b"%R" => Rights::READ,
            b"%W" => Rights::WRITE,
            _ => return Err(SYNTAX),
        };
        match patterns.iter_mut().find(|(pattern, _)| *pattern == rule[tilde + 1..]) {
            Some((_, known)) => *known |= rights,
            None => patterns.push((rule[tilde + 1..].into(), rights)),
        }
        Ok(())
    }

    fn add_channel_pattern(&mut self, pattern: &[u8]) -> Result<(), &'static str> {
        let Allowed::Matching(patterns) = &mut self.channels else {
            return Err(
                "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. Try 'resetchannels' to start with an empty list of channels",
            );
        };
        if !patterns.iter().any(|known| known == pattern) {
            patterns.push(pattern.into());
        }
        Ok(())
    }

    pub fn allows_everything(&self) -> bool {
        self.commands.allows_everything()
            && matches!((&self.keys, &self.channels), (Allowed::All, Allowed::All))
    }

    pub fn may_read_any_key(&self) -> bool {
        let Allowed::Matching(patterns) = &self.keys else { return true };
        patterns.iter().any(|(pattern, rights)| pattern == b"*" && rights.contains(Rights::READ))
    }

    /// A pattern to subscribe to must be, letter for letter, one that was allowed.
    pub fn may_hear(&self, name: &[u8], is_pattern: bool) -> bool {
        let Allowed::Matching(patterns) = &self.channels else { return true };
        patterns.iter().any(
            |pattern| {
                if is_pattern { pattern == name } else { glob::matches(pattern, name) }
            },
        )
    }

    pub fn check<'a>(
        &self,
        table: &CommandTable,
        command: CommandId,
        args: Args<'a>,
    ) -> Result<(), Denial<'a>> {
        let spec = &table[command].spec;
        if !spec.flags.contains(Flags::NO_AUTH) && !self.commands.allows(command, args) {
            return Err(Denial { reason: Reason::Command, object: spec.name.as_bytes(), index: 0 });
        }
        let deny = |reason, index: usize| Err(Denial { reason, object: args[index], index });
        if let Some(index) = self.first_forbidden_key(&table[command], args) {
            return deny(Reason::Key, index);
        }
        if let Some(index) = self.first_forbidden_channel(spec, args) {
            return deny(Reason::Channel, index);
        }
        Ok(())
    }

    fn first_forbidden_key(&self, entry: &Entry, args: Args) -> Option<usize> {
        let Allowed::Matching(patterns) = &self.keys else { return None };
        let is_allowed = |key: &[u8], needed: Rights| {
            patterns
                .iter()
                .any(|(pattern, rights)| rights.contains(needed) && glob::matches(pattern, key))
        };
        let forbids = |index: usize, flags| !is_allowed(args[index], Rights::needed_for(flags));
        // The usual command, with one key, needs no list of them.
        if let (None, [spec]) = (entry.spec.key_finder, entry.spec.keys)
            && !spec.flags.contains(KeyFlags::NOT_KEY)
        {
            return spec.positions(args)?.find(|&index| forbids(index, spec.flags));
        }
        // If the keys cannot be told, the command fails before it touches any.
        let mut keys = entry.spec.key_positions(&entry.as_declared(args))?.into_iter();
        keys.find(|&(index, flags)| forbids(index, flags)).map(|(index, _)| index)
    }

    fn first_forbidden_channel(&self, spec: &Spec, args: Args) -> Option<usize> {
        let (mut channels, is_pattern) = match spec.name {
            "publish" | "spublish" => (1..2, false),
            "subscribe" | "ssubscribe" => (1..args.len(), false),
            "psubscribe" => (1..args.len(), true),
            _ => return None,
        };
        channels.find(|&index| !self.may_hear(args[index], is_pattern))
    }

    pub fn command_rules(&self) -> Vec<Vec<u8>> {
        self.commands.rules()
    }

    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        let Allowed::Matching(patterns) = &self.keys else { return vec![b"~*".into()] };
        let prefix = |rights| match rights {
            Rights::READ => "%R~",
            Rights::WRITE => "%W~",
            _ => "~",
        };
        patterns
            .iter()
            .map(|(pattern, rights)| [prefix(*rights).as_bytes(), pattern].concat())
            .collect()
    }

    pub fn channel_rules(&self) -> Vec<Vec<u8>> {
        let Allowed::Matching(patterns) = &self.channels else { return vec![b"&*".into()] };
        patterns.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect()
    }

    /// Rules that make this selector again, whatever `acl-pubsub-default` is.
    pub fn rules(&self) -> Vec<Vec<u8>> {
        let reset =
            matches!(self.channels, Allowed::Matching(_)).then(|| b"resetchannels".to_vec());
        [self.key_rules(), Vec::from_iter(reset), self.channel_rules(), self.command_rules()]
            .concat()
    }
}

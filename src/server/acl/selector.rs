//! One set of permissions: commands, keys and channels.

use crate::commands::{Arg, Category, Flags, KeyFlags};
use crate::config::{ChannelDefault, Config};
use crate::resp::Args;
use crate::server::messaging::pubsub::Topic;
use crate::server::registry::{CommandId, Registry};
use crate::text::glob;

pub const SYNTAX: &str = "Syntax error";
const UNKNOWN: &str = "Unknown command or category name in ACL";

bitflags::bitflags! {
    #[derive(Clone, Copy, PartialEq, Eq)]
    struct Rights: u8 {
        const READ = 1;
        const WRITE = 1 << 1;
    }
}

/// Of several selectors' refusals, the one that got furthest is reported.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Command,
    Key,
    Channel,
    Auth,
}

impl Reason {
    pub fn name(self) -> &'static str {
        ["command", "key", "channel", "auth"][self as usize]
    }
}

#[derive(Clone, Copy)]
pub struct Denial<'a> {
    pub reason: Reason,
    /// The command's name, the key or the channel.
    pub object: &'a [u8],
    /// Where that is in the request.
    pub index: usize,
}

impl Denial<'_> {
    pub fn explain(&self, user: &[u8]) -> String {
        let verb = if self.reason == Reason::Command { "run" } else { "access" };
        format!(
            "User {} has no permissions to {verb} the '{}' {}",
            user.lossy(),
            self.object.lossy(),
            self.reason.name()
        )
    }

    /// For the client that was refused, whose logs should not collect the names of keys.
    pub fn brief(&self, user: &[u8]) -> String {
        match self.reason {
            Reason::Command => self.explain(user),
            reason => format!("No permissions to access a {}", reason.name()),
        }
    }

    pub fn in_transaction(&self) -> &'static str {
        match self.reason {
            Reason::Key => "no permission to touch the specified keys",
            Reason::Channel => "no permission to access one of the channels used as arguments",
            _ => "no permission to execute the command or subcommand",
        }
    }
}

/// Which names are allowed.
#[derive(Clone)]
enum Allowed<T> {
    All,
    Matching(Vec<T>),
}

#[derive(Clone, Default)]
struct Commands {
    /// Whether the rules start from `+@all` or from `-@all`.
    from_all: bool,
    /// The rules since then that still matter, to be shown as they were given.
    rules: Vec<Vec<u8>>,
    /// By command id. Those past the end follow `from_all`.
    allowed: Vec<bool>,
    /// Commands that are allowed only with this first argument, as by `+select|0`.
    first_args: Vec<(CommandId, Vec<u8>)>,
}

impl Commands {
    /// `rule` is `+` or `-`, then `@category`, `command`, `command|subcommand` or `command|argument`.
    fn apply(&mut self, rule: &[u8], registry: &Registry) -> Result<(), &'static str> {
        let rule = rule.to_ascii_lowercase();
        let (allow, name) = (rule[0] == b'+', &rule[1..]);
        if name == b"@all" {
            *self = Self { from_all: allow, ..Self::default() };
            return Ok(());
        }
        if let Some(category) = name.strip_prefix(b"@") {
            let category = Category::from_name(&category.keyword()).ok_or(UNKNOWN)?;
            let members = registry.iter().filter(|(_, entry)| entry.categories.contains(category));
            members.for_each(|(id, _)| self.set(id, allow, registry));
        } else if let Some(id) = registry.find(name) {
            self.set(id, allow, registry);
        } else {
            let bar = memchr::memrchr(b'|', name).filter(|_| allow).ok_or(UNKNOWN)?;
            match (registry.find(&name[..bar]).ok_or(UNKNOWN)?, &name[bar + 1..]) {
                (id, _) if registry[id].parent.is_some() => {
                    return Err("Allowing first-arg of a subcommand is not supported");
                }
                (_, b"") => return Err(SYNTAX),
                (id, _) if !registry[id].subcommands.is_empty() => return Err(UNKNOWN),
                (id, argument) => self.first_args.push((id, argument.into())),
            }
        }
        self.rules.retain(|old| !matches!(old[1..].strip_prefix(name), Some([] | [b'|', ..])));
        self.rules.push(rule);
        Ok(())
    }

    fn set(&mut self, id: CommandId, allow: bool, registry: &Registry) {
        for member in registry[id].subcommands.iter().chain([&id]) {
            let index = usize::from(member.0);
            self.allowed.resize(self.allowed.len().max(index + 1), self.from_all);
            self.allowed[index] = allow;
        }
        self.first_args.retain(|(other, _)| *other != id);
    }

    fn allow(&self, id: CommandId, args: Args) -> bool {
        let is_first = |word: &[u8]| args.get(1).is_some_and(|arg| arg.eq_ignore_ascii_case(word));
        *self.allowed.get(usize::from(id.0)).unwrap_or(&self.from_all)
            || self.first_args.iter().any(|(other, word)| *other == id && is_first(word))
    }
}

#[derive(Clone)]
pub struct Selector {
    commands: Commands,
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
        Self { commands: Commands::default(), keys: Allowed::Matching(Vec::new()), channels }
    }

    pub fn apply(&mut self, rule: &[u8], registry: &Registry) -> Result<(), &'static str> {
        match (&*rule.keyword(), rule) {
            ("ALLKEYS" | "~*", _) => self.keys = Allowed::All,
            ("RESETKEYS", _) => self.keys = Allowed::Matching(Vec::new()),
            ("ALLCHANNELS" | "&*", _) => self.channels = Allowed::All,
            ("RESETCHANNELS", _) => self.channels = Allowed::Matching(Vec::new()),
            ("ALLCOMMANDS", _) => self.commands.apply(b"+@all", registry)?,
            ("NOCOMMANDS", _) => self.commands.apply(b"-@all", registry)?,
            _ if !is_one_word(rule) => return Err(SYNTAX),
            (_, [b'+' | b'-', ..]) => self.commands.apply(rule, registry)?,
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
        self.commands.from_all
            && self.commands.rules.is_empty()
            && matches!((&self.keys, &self.channels), (Allowed::All, Allowed::All))
    }

    pub fn may_read_any_key(&self) -> bool {
        let Allowed::Matching(patterns) = &self.keys else { return true };
        patterns.iter().any(|(pattern, rights)| pattern == b"*" && rights.contains(Rights::READ))
    }

    /// A pattern to subscribe to must be, letter for letter, one that was allowed.
    pub fn may_hear(&self, name: &[u8], topic: Topic) -> bool {
        let Allowed::Matching(patterns) = &self.channels else { return true };
        patterns.iter().any(|pattern| {
            if topic == Topic::Pattern { pattern == name } else { glob::matches(pattern, name) }
        })
    }

    pub fn check<'a>(
        &self,
        registry: &Registry,
        command: CommandId,
        args: Args<'a>,
    ) -> Result<(), Denial<'a>> {
        let spec = &registry[command].spec;
        if !spec.flags.contains(Flags::NO_AUTH) && !self.commands.allow(command, args) {
            return Err(Denial { reason: Reason::Command, object: spec.name.as_bytes(), index: 0 });
        }
        if let Allowed::Matching(patterns) = &self.keys {
            // If the keys cannot be told, the command fails before it touches any.
            for (index, flags) in spec.key_positions(args).unwrap_or_default() {
                let mut needed = Rights::empty();
                needed.set(Rights::READ, flags.contains(KeyFlags::ACCESS));
                needed.set(
                    Rights::WRITE,
                    flags.intersects(KeyFlags::INSERT | KeyFlags::UPDATE | KeyFlags::DELETE),
                );
                if !patterns.iter().any(|(pattern, rights)| {
                    rights.contains(needed) && glob::matches(pattern, args[index])
                }) {
                    return Err(Denial { reason: Reason::Key, object: args[index], index });
                }
            }
        }
        let (mut channels, topic) = match spec.name {
            "publish" | "spublish" => (1..2, Topic::Channel),
            "subscribe" | "ssubscribe" => (1..args.len(), Topic::Channel),
            "psubscribe" => (1..args.len(), Topic::Pattern),
            _ => return Ok(()),
        };
        let forbidden = channels.find(|&index| !self.may_hear(args[index], topic));
        forbidden.map_or(Ok(()), |index| {
            Err(Denial { reason: Reason::Channel, object: args[index], index })
        })
    }

    pub fn command_rules(&self) -> Vec<Vec<u8>> {
        let start = if self.commands.from_all { b"+@all" } else { b"-@all" };
        [start.to_vec()].into_iter().chain(self.commands.rules.clone()).collect()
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

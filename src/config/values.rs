//! The types of the settings that are more than a number or a string.

use super::kinds::{Outcome, Value, parse_memory, words};

/// Declares enums whose variants are chosen by a word.
macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident { $first:ident = $first_word:literal $(, $variant:ident = $word:literal)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $name { #[default] $first, $($variant),* }

        impl $name {
            const ALL: &[(Self, &str)] = &[(Self::$first, $first_word), $((Self::$variant, $word)),*];

            pub fn name(self) -> &'static str {
                Self::ALL[self as usize].1
            }
        }

        impl Value for $name {
            fn read(&mut self, text: &[u8]) -> Outcome {
                choose(Self::ALL, text).map(|chosen| *self = chosen)
            }

            fn show(&self) -> Vec<u8> {
                self.name().into()
            }
        }
    )*};
}

fn choose<T: Copy>(choices: &[(T, &str)], text: &[u8]) -> Outcome<T> {
    let chosen = choices.iter().find(|(_, word)| text.eq_ignore_ascii_case(word.as_bytes()));
    chosen.map(|(choice, _)| *choice).ok_or_else(|| {
        let words: Vec<_> = choices.iter().map(|(_, word)| *word).collect();
        format!("argument(s) must be one of the following: {}", words.join(", "))
    })
}

choices! {
    SyncPolicy { EverySecond = "everysec", Always = "always", No = "no" }
    LogLevel { Debug = "debug", Verbose = "verbose", Notice = "notice", Warning = "warning", Nothing = "nothing" }
    SyslogFacility {
        User = "user", Local0 = "local0", Local1 = "local1", Local2 = "local2", Local3 = "local3",
        Local4 = "local4", Local5 = "local5", Local6 = "local6", Local7 = "local7"
    }
    Supervised { Upstart = "upstart", Systemd = "systemd", Auto = "auto", No = "no" }
    /// `Yes` means `Relative`.
    OomScoreMode { No = "no", Yes = "yes", Relative = "relative", Absolute = "absolute" }
    /// Which clients may do something dangerous.
    Permission { No = "no", Yes = "yes", Local = "local" }
    EvictionPolicy {
        VolatileLru = "volatile-lru", VolatileLfu = "volatile-lfu", VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl", AllKeysLru = "allkeys-lru", AllKeysLfu = "allkeys-lfu",
        AllKeysRandom = "allkeys-random", NoEviction = "noeviction"
    }
    DisklessLoad { Disabled = "disabled", OnEmptyDb = "on-empty-db", SwapDb = "swapdb" }
    ChannelDefault { AllChannels = "allchannels", ResetChannels = "resetchannels" }
    Sanitize { No = "no", Yes = "yes", Clients = "clients" }
    FieldExpiryFormat { Redis = "redis", Valkey = "valkey" }
    PropagationErrors { Ignore = "ignore", Panic = "panic", PanicOnReplicas = "panic-on-replicas" }
    ClientCertificates { No = "no", Yes = "yes", Optional = "optional" }
    EndpointType { Ip = "ip", Hostname = "hostname", Unknown = "unknown-endpoint" }
}

/// When a client with unsent replies is dropped. Zero means no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard_bytes: usize,
    pub soft_bytes: usize,
    pub soft_seconds: u64,
}

impl OutputLimit {
    /// As in Redis, any client may have this much unsent, whatever its limits.
    pub const FREE_BYTES: usize = 16 * 1024;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

/// Groups of class, hard limit, soft limit and seconds. A class that is not named keeps its limits.
impl Value for OutputLimits {
    fn read(&mut self, text: &[u8]) -> Outcome {
        let words = words(text);
        let (groups, []) = words.as_chunks() else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        for [class, hard, soft, seconds] in groups {
            let limit = match &*class.to_lowercase() {
                "normal" => &mut self.normal,
                "replica" | "slave" => &mut self.replica,
                "pubsub" => &mut self.pubsub,
                _ => {
                    return Err(
                        "Invalid client class specified in buffer limit configuration.".into()
                    );
                }
            };
            let bytes = |word: &str| usize::try_from(parse_memory(word.as_bytes())?).ok();
            let (Some(hard_bytes), Some(soft_bytes), Ok(soft_seconds)) =
                (bytes(hard), bytes(soft), seconds.parse())
            else {
                return Err(
                    "Error in hard, soft or soft_seconds setting in buffer limit configuration."
                        .into(),
                );
            };
            *limit = OutputLimit { hard_bytes, soft_bytes, soft_seconds };
        }
        Ok(())
    }

    fn show(&self) -> Vec<u8> {
        [("normal", self.normal), ("slave", self.replica), ("pubsub", self.pubsub)]
            .map(|(class, limit)| {
                format!("{class} {} {} {}", limit.hard_bytes, limit.soft_bytes, limit.soft_seconds)
            })
            .join(" ")
            .into()
    }
}

/// The `save` rules: seconds and changes.
impl Value for Vec<(u64, u64)> {
    fn read(&mut self, text: &[u8]) -> Outcome {
        let rule = |pair: &[String]| {
            let seconds = pair[0].parse().ok().filter(|&seconds: &u32| seconds > 0)?;
            Some((seconds.into(), pair.get(1)?.parse().ok()?))
        };
        *self = words(text)
            .chunks(2)
            .map(rule)
            .collect::<Option<_>>()
            .ok_or("Invalid save parameters")?;
        Ok(())
    }

    fn show(&self) -> Vec<u8> {
        spaced(self.iter().flat_map(|(seconds, changes)| [seconds, changes]))
    }
}

fn spaced(items: impl IntoIterator<Item: ToString>) -> Vec<u8> {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(" ").into()
}

/// Percentiles.
impl Value for Vec<f64> {
    fn read(&mut self, text: &[u8]) -> Outcome {
        let percentile = |word: &String| match word.parse() {
            Ok(percentile @ 0.0..=100.0) => Ok(percentile),
            Ok(_) => {
                Err("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
            }
            Err(_) => Err("Invalid latency-tracking-info-percentiles parameters"),
        };
        *self = words(text).iter().map(percentile).collect::<Result<_, _>>()?;
        Ok(())
    }

    fn show(&self) -> Vec<u8> {
        spaced(self)
    }
}

/// Out-of-memory scores: of a primary, a replica and a forked child.
impl Value for [i32; 3] {
    fn read(&mut self, text: &[u8]) -> Outcome {
        let score =
            |word: &String| word.parse().ok().filter(|score| (-2000..=2000).contains(score));
        let scores: Option<Vec<i32>> = words(text).iter().map(score).collect();
        let scores = scores
            .ok_or("Invalid oom-score-adj-values, elements must be between -2000 and 2000.")?;
        *self = scores.try_into().map_err(|_| "wrong number of arguments")?;
        Ok(())
    }

    fn show(&self) -> Vec<u8> {
        spaced(self)
    }
}

/// A primary's host and port.
impl Value for Option<(String, u16)> {
    fn read(&mut self, text: &[u8]) -> Outcome {
        *self = match &words(text)[..] {
            [] => None,
            [no, one] if no.eq_ignore_ascii_case("no") && one.eq_ignore_ascii_case("one") => None,
            [host, port] => Some((host.clone(), port.parse().map_err(|_| "Invalid master port")?)),
            _ => return Err("wrong number of arguments".into()),
        };
        Ok(())
    }

    fn show(&self) -> Vec<u8> {
        self.as_ref().map(|(host, port)| format!("{host} {port}")).unwrap_or_default().into()
    }
}

/// The options of `SHUTDOWN`, which a signal can stand for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShutdownOptions {
    /// `None` saves if there are `save` rules.
    pub save: Option<bool>,
    /// Do not wait for replicas.
    pub now: bool,
    /// Exit even if saving fails.
    pub force: bool,
}

impl Value for ShutdownOptions {
    fn read(&mut self, text: &[u8]) -> Outcome {
        const WORDS: [&str; 5] = ["default", "save", "nosave", "now", "force"];
        let choose = |word: &[u8]| choose(&WORDS.map(|word| (word, word)), word);
        let given = text.split(|&byte| byte == b' ').map(choose).collect::<Outcome<Vec<_>>>()?;
        let [_, save, nosave, now, force] = WORDS.map(|word| given.contains(&word));
        if save && nosave {
            return Err("shutdown options SAVE and NOSAVE can't be used simultaneously".into());
        }
        *self = Self { save: (save || nosave).then_some(save), now, force };
        Ok(())
    }

    fn show(&self) -> Vec<u8> {
        let save = self.save.map(|save| if save { "save" } else { "nosave" });
        let default = (*self == Self::default()).then_some("default");
        spaced(
            [default, save, self.now.then_some("now"), self.force.then_some("force")]
                .iter()
                .flatten(),
        )
    }
}

/// A number of bytes, or a share of `maxmemory`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryShare {
    Bytes(usize),
    Percent(u8),
}

impl Default for MemoryShare {
    fn default() -> Self {
        Self::Bytes(0)
    }
}

impl Value for MemoryShare {
    fn read(&mut self, text: &[u8]) -> Outcome {
        let number = parse_memory(text.strip_suffix(b"%").unwrap_or(text));
        *self = match number.ok_or("argument must be a memory or percent value")? {
            bytes if !text.ends_with(b"%") => Self::Bytes(bytes as usize),
            percent @ ..=100 => Self::Percent(percent as u8),
            _ => return Err("percentage argument must be less or equal to 100".into()),
        };
        Ok(())
    }

    fn show(&self) -> Vec<u8> {
        match self {
            Self::Bytes(bytes) => bytes.to_string().into(),
            Self::Percent(percent) => format!("{percent}%").into(),
        }
    }
}

/// The letters of `notify-keyspace-events`, with `A` spelled out.
#[derive(Clone, Debug, Default)]
pub struct EventLetters(String);

impl EventLetters {
    const IN_A: &str = "g$lshzxetd";
    const OTHERS: &str = "nKEm";

    pub fn has(&self, letter: char) -> bool {
        self.0.contains(letter)
    }
}

impl Value for EventLetters {
    fn read(&mut self, text: &[u8]) -> Outcome {
        let given = String::from_utf8_lossy(text).replace('A', Self::IN_A);
        let known = [Self::IN_A, Self::OTHERS].concat();
        if !given.chars().all(|letter| known.contains(letter)) {
            return Err("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.".into());
        }
        self.0 = known.chars().filter(|&letter| given.contains(letter)).collect();
        Ok(())
    }

    fn show(&self) -> Vec<u8> {
        self.0.replace(Self::IN_A, "A").into()
    }
}

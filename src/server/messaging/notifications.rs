//! Keyspace notifications: changes to keys, published as `notify-keyspace-events` chooses.
//!
//! The counterpart in Redis is `notify.c`, which publishes in the middle of a command. Here the
//! keyspace only notes events, since it knows nothing of clients, and they are published afterwards.

use super::pubsub::Topic;
use crate::keyspace::{Class, Event};
use crate::server::Server;

const CLASSES: [(char, Class); 11] = [
    ('g', Class::GENERIC),
    ('$', Class::STRING),
    ('l', Class::LIST),
    ('s', Class::SET),
    ('h', Class::HASH),
    ('z', Class::SORTED_SET),
    ('t', Class::STREAM),
    ('x', Class::EXPIRED),
    ('e', Class::EVICTED),
    ('m', Class::KEY_MISS),
    ('n', Class::NEW),
];

impl Server {
    /// Tells the keyspace which events to note: none while nobody is subscribed to anything.
    pub(in crate::server) fn update_wanted_events(&mut self) {
        let letters = &self.config.notify_keyspace_events;
        let heard = self.subscribers.iter().any(|names| !names.is_empty())
            && (letters.has('K') || letters.has('E'));
        let wanted = CLASSES.iter().filter(|(letter, _)| heard && letters.has(*letter));
        self.keyspace.signals.wanted = wanted.map(|(_, class)| *class).collect();
    }

    pub(in crate::server) fn deliver_events(&mut self) {
        let [by_key, by_event] =
            ['K', 'E'].map(|letter| self.config.notify_keyspace_events.has(letter));
        for Event { database, key, name } in std::mem::take(&mut self.keyspace.signals.events) {
            if by_key {
                let channel = [format!("__keyspace@{database}__:").as_bytes(), &key].concat();
                self.publish(Topic::Channel, &channel, name.as_bytes());
            }
            if by_event {
                self.publish(
                    Topic::Channel,
                    format!("__keyevent@{database}__:{name}").as_bytes(),
                    &key,
                );
            }
        }
    }
}

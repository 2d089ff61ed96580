//! `LATENCY`: the stalls that passed `latency-monitor-threshold`, by cause; and how long each
//! command takes.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::commands::Arg;
use crate::server::commands::prelude::*;

const MOST_SAMPLES: usize = 160;
const GRAPH_ROWS: u64 = 4;

pub const COMMANDS: ServerGroup = (
    Group::Server,
    &[
        server("latency|doctor", 2, doctor)
            .flags(Flags::ADMINISTRATIVE)
            .doc("", "Sums up the stalls in words."),
        server("latency|graph", 3, graph)
            .flags(Flags::ADMINISTRATIVE)
            .doc("event", "Draws one event's stalls."),
        server("latency|histogram", -2, histogram).flags(Flags::ADMINISTRATIVE).doc(
            "[command [command ...]]",
            "Tells how many calls took at most 1, 2, 4... microseconds.",
        ),
        server("latency|history", 3, history)
            .flags(Flags::ADMINISTRATIVE)
            .doc("event", "Lists one event's stalls."),
        server("latency|latest", 2, latest)
            .flags(Flags::ADMINISTRATIVE)
            .doc("", "Gives each event's last and worst stall."),
        server("latency|reset", -2, reset)
            .flags(Flags::ADMINISTRATIVE)
            .doc("[event [event ...]]", "Forgets the stalls of these events, or of all."),
    ],
);

pub type Events = BTreeMap<&'static str, Stalls>;

#[derive(Default)]
pub struct Stalls {
    /// A Unix second and the worst stall in it, in milliseconds. Oldest first, and never empty.
    samples: VecDeque<(i64, u64)>,
    worst_ms: u64,
}

impl Stalls {
    fn durations(&self) -> impl Iterator<Item = u64> {
        self.samples.iter().map(|(_, ms)| *ms)
    }
}

impl Server {
    /// Records that `event` kept the loop busy, if that was for long enough to matter.
    pub(in crate::server) fn note_latency(&mut self, event: &'static str, elapsed_ns: u64) {
        let (ms, second) = (elapsed_ns / 1_000_000, self.clock.unix_ms() / 1000);
        if !(1..=ms).contains(&self.config.latency_monitor_threshold) {
            return;
        }
        let Stalls { samples, worst_ms } = self.diagnostics.latency.entry(event).or_default();
        *worst_ms = ms.max(*worst_ms);
        let same_second = samples.pop_back_if(|(last, _)| *last == second);
        samples.push_back((second, same_second.map_or(ms, |(_, other_ms)| ms.max(other_ms))));
        if samples.len() > MOST_SAMPLES {
            samples.pop_front();
        }
    }
}

fn latest(server: &mut Server, call: &Call) -> Result {
    let (events, reply) =
        (&server.diagnostics.latency, &mut server.clients[call.client].output.reply);
    reply.array(events.len());
    for (event, stalls) in events {
        let (second, ms) = stalls.samples[stalls.samples.len() - 1];
        reply.array(4);
        reply.bulk(event);
        reply.int(second);
        reply.int(ms);
        reply.int(stalls.worst_ms);
    }
    Ok(())
}

fn history(server: &mut Server, call: &Call) -> Result {
    let stalls = server.diagnostics.latency.get(&*call.args[2].lossy());
    let reply = &mut server.clients[call.client].output.reply;
    reply.array(stalls.map_or(0, |stalls| stalls.samples.len()));
    for &(second, ms) in stalls.iter().flat_map(|stalls| &stalls.samples) {
        reply.array(2);
        reply.int(second);
        reply.int(ms);
    }
    Ok(())
}

fn reset(server: &mut Server, call: &Call) -> Result {
    let named =
        |event: &str| call.args.len() == 2 || call.args[2..].iter().any(|arg| arg.is(event));
    let removed = server.diagnostics.latency.extract_if(.., |event, _| named(event)).count();
    server.reply(call.client).int(removed);
    Ok(())
}

fn graph(server: &mut Server, call: &Call) -> Result {
    let event = call.args[2].lossy();
    let stalls = server.diagnostics.latency.get(&*event);
    let stalls = stalls
        .ok_or_else(|| Error::new(format_args!("No samples available for event '{event}'")))?;
    let (high, low) =
        (stalls.durations().max().unwrap_or(0), stalls.durations().min().unwrap_or(0));
    let mut text =
        format!("{event} - high {high} ms, low {low} ms (all time high {} ms)\n", stalls.worst_ms);
    for row in (0..GRAPH_ROWS).rev() {
        text.extend(
            stalls.durations().map(|ms| if ms * GRAPH_ROWS > high * row { '#' } else { ' ' }),
        );
        text.push('\n');
    }
    server.reply(call.client).text(text);
    Ok(())
}

fn doctor(server: &mut Server, call: &Call) -> Result {
    let mut text = String::new();
    for (event, stalls) in &server.diagnostics.latency {
        let advice = match *event {
            "command" => "SLOWLOG GET names the commands.",
            "fast-command" => {
                "These take no time by themselves: look for swapping or a busy machine."
            }
            "expire-cycle" => {
                "Large keys expired; lazyfree-lazy-expire frees them in the background."
            }
            "eviction-cycle" => {
                "Large keys were evicted; lazyfree-lazy-eviction frees them in the background."
            }
            "fork" => "A fork takes longer the more memory is in use.",
            _ => "",
        };
        let (count, worst_ms) = (stalls.samples.len() as u64, stalls.worst_ms);
        let mean_ms = stalls.durations().sum::<u64>() / count;
        text += &format!(
            "{event}: {count} stalls of {mean_ms} ms on average, the worst {worst_ms} ms. {advice}\n"
        );
    }
    if text.is_empty() {
        text = match server.config.latency_monitor_threshold {
            0 => "Stalls are not being recorded. Set latency-monitor-threshold to start.\n".into(),
            threshold_ms => format!("No stall has reached {threshold_ms} ms.\n"),
        };
    }
    server.reply(call.client).text(text);
    Ok(())
}

fn histogram(server: &mut Server, call: &Call) -> Result {
    let (registry, reply) = (&server.registry, &mut server.clients[call.client].output.reply);
    let named: BTreeSet<_> = call.args[2..].iter().filter_map(|name| registry.find(name)).collect();
    let wanted = registry.iter().filter(|(id, entry)| {
        let is_named =
            named.contains(id) || entry.parent.is_some_and(|parent| named.contains(&parent));
        (is_named || call.args.len() == 2) && entry.stats.durations.total() > 0
    });
    let entries: Vec<_> = wanted.map(|(_, entry)| entry).collect();
    reply.map(entries.len());
    for entry in entries {
        let in_powers = entry
            .stats
            .durations
            .cumulative()
            .map(|(ns, sum)| (ns.div_ceil(1000).next_power_of_two(), sum));
        let buckets: BTreeMap<_, _> = in_powers.collect();
        reply.bulk(entry.spec.name);
        reply.map(2);
        reply.int_field("calls", entry.stats.durations.total());
        reply.bulk("histogram_usec");
        reply.map(buckets.len());
        buckets.into_iter().flat_map(<[u64; 2]>::from).for_each(|number| reply.int(number));
    }
    Ok(())
}

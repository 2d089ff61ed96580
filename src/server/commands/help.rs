//! The `HELP` of every command that has subcommands, made from their declarations.

use super::prelude::*;

pub fn help(server: &mut Server, call: &Call) -> Result {
    let registry = &server.registry;
    let container = &registry[registry[call.command].parent.unwrap_or(call.command)];
    let mut lines = vec![format!(
        "{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:",
        container.spec.name.to_uppercase()
    )];
    // `HELP` itself was the first to be added, and is listed last.
    let (first, rest) = container.subcommands.split_at(1);
    for entry in rest.iter().chain(first).map(|&id| &registry[id]) {
        let word = String::from_utf8_lossy(&entry.word).to_uppercase();
        lines.push(format!("{word} {}", entry.spec.syntax).trim_end().into());
        lines.push(format!("    {}", entry.spec.summary));
    }
    let reply = server.reply(call.client);
    reply.array(lines.len());
    lines.iter().for_each(|line| reply.status(line));
    Ok(())
}

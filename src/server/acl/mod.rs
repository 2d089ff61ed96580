//! Access control: who may log in, and what each user may then do.
//!
//! A [`User`] has passwords and one or more selectors, each of which allows some commands on some
//! keys and channels. A request runs if any one selector allows all of it. A user never changes:
//! `ACL SETUSER` builds a new one and swaps it in, so a bad rule leaves no trace.
//!
//! A client whose user may do everything lacks [`Modes::RESTRICTED`], and its requests never come
//! here.
//!
//! The counterpart in Redis is `acl.c`, where clients point to a user that is changed in place. Here
//! each client shares an immutable one, and is handed the new one after a change.

mod command_rules;
pub mod commands;
mod denial;
mod file;
mod log;
mod passwords;
mod selector;
mod user;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::rc::Rc;

use denial::{Denial, Reason};
pub use user::User;

use super::Server;
use super::client::ClientId;
use super::execute::Call;
use super::messaging::pubsub::Topic;
use super::modes::Modes;
use super::registry::{CommandId, Entry};
use crate::commands::{Caller, Error, Result};
use crate::resp::Args;

pub const DEFAULT_USER: &[u8] = b"default";
/// The cause of most errors in a rule.
const SYNTAX: &str = "Syntax error";

type Users = BTreeMap<Vec<u8>, Rc<User>>;

/// Has a default user from [`Server::load_users`] on.
#[derive(Default)]
pub struct Acl {
    pub users: Users,
    log: log::Log,
}

impl Acl {
    pub fn default_user(&self) -> &Rc<User> {
        &self.users[DEFAULT_USER]
    }
}

/// A request as its handler will see it: under the command's declared name, whatever
/// `rename-command` has made of that. Where its keys are may depend on the name.
pub fn as_declared<'a>(entry: &Entry, args: Args<'a>) -> Cow<'a, [&'a [u8]]> {
    let mut args = Cow::Borrowed(args);
    if entry.renamed {
        args.to_mut()[0] = entry.spec.name.split('|').next().unwrap_or_default().as_bytes();
    }
    args
}

impl Server {
    /// Makes a client what a new connection is: the default user, if that needs no password.
    pub(super) fn log_out(&mut self, id: ClientId) {
        let user = Rc::clone(self.acl.default_user());
        self.clients[id].authenticated = user.is_open();
        self.assign_user(id, user);
    }

    fn assign_user(&mut self, id: ClientId, user: Rc<User>) {
        let client = &mut self.clients[id];
        client.modes.set(Modes::RESTRICTED, !user.selectors[0].allows_everything());
        client.user = Some(user);
    }

    pub(super) fn authenticate(&mut self, call: &Call, name: &[u8], password: &[u8]) -> Result {
        let Some(user) = self.acl.users.get(name).filter(|user| user.accepts(password)) else {
            self.log_denial(
                call.client,
                call.caller,
                name,
                Denial { reason: Reason::Auth, object: call.args[0], index: 0 },
            );
            return Err(Error::fixed(
                "WRONGPASS invalid username-password pair or user is disabled.",
            ));
        };
        self.assign_user(call.client, Rc::clone(user));
        self.clients[call.client].authenticated = true;
        Ok(())
    }

    /// Whether the user of client `id` may run a command, whose arity has been checked. A refusal is
    /// logged, and worded for `caller`. For a script, `id` is the client that started it.
    #[cold]
    pub(super) fn check_access(
        &mut self,
        id: ClientId,
        command: CommandId,
        args: Args,
        caller: Caller,
    ) -> Result {
        let Some(user) = self.clients[id].user.clone() else { return Ok(()) };
        let Err(denial) = user.check(&self.registry, command, args) else {
            return user.check_sort_patterns(&self.registry, command, args);
        };
        let queuing = self.clients[id].transaction.is_open();
        self.log_denial(id, if queuing { Caller::Transaction } else { caller }, &user.name, denial);
        Err(match caller {
            Caller::Script => {
                Error::new(format_args!("ACL failure in script: {}", denial.brief(&user.name)))
            }
            Caller::Transaction => Error::coded(format!(
                "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. This command is no longer allowed for the following reason: {}",
                denial.in_transaction()
            )),
            _ => Error::coded(format!("NOPERM {}", denial.brief(&user.name))),
        })
    }

    /// Runs a command that was admitted some time ago, if its user still may.
    pub(super) fn call_if_allowed(&mut self, call: &Call) {
        if self.clients[call.client].modes.contains(Modes::RESTRICTED)
            && let Err(error) = self.check_access(call.client, call.command, call.args, call.caller)
        {
            self.registry[call.command].stats.rejected += 1;
            return self.reply_error(call.client, &error);
        }
        _ = self.call(call);
    }

    /// Brings clients in line with the users as they now are. One whose user is gone, or who is
    /// subscribed to what is now forbidden, is closed.
    fn refresh_clients(&mut self) {
        let ids: Vec<_> = self.clients.iter().map(|client| client.id).collect();
        for id in ids {
            let client = &mut self.clients[id];
            let Some(old) = &client.user else { continue };
            match self.acl.users.get(&old.name).cloned() {
                Some(new) if Rc::ptr_eq(old, &new) => {}
                Some(new) => {
                    let may_hear = |topic: Topic| {
                        client.subscriptions[topic as usize]
                            .iter()
                            .all(|name| new.may_hear(name, topic))
                    };
                    let may_stay = Topic::ALL.into_iter().all(may_hear);
                    client.authenticated |= new.is_open();
                    self.assign_user(id, new);
                    if !may_stay {
                        self.disconnect(id);
                    }
                }
                // It keeps the old user, so the rest of a running transaction gains no rights.
                None => self.disconnect(id),
            }
        }
    }

    /// Creates a user or changes one, by all of `rules` or by none.
    fn set_user(&mut self, name: &[u8], rules: Args) -> Result {
        let mut user = match self.acl.users.get(name) {
            Some(user) => User::clone(user),
            None => User::new(name, &self.config).map_err(Error::new)?,
        };
        user.apply_all(rules, &self.registry, &self.config).map_err(Error::new)?;
        self.acl.users.insert(name.into(), Rc::new(user));
        self.refresh_clients();
        Ok(())
    }

    fn requirepass_rule(&self) -> Vec<u8> {
        let password = self.config.requirepass.as_ref();
        password.map_or(b"nopass".into(), |password| [b">", &password[..]].concat())
    }

    /// `requirepass` is the default user's only password.
    pub(super) fn apply_requirepass(&mut self) -> std::io::Result<()> {
        let rule = self.requirepass_rule();
        self.set_user(DEFAULT_USER, &[b"resetpass", &rule]).map_err(std::io::Error::other)
    }
}

//! Commands, and what a refusal does to the method.

use crate::method::cell::Cell;
use crate::method::host::{Answer, Host, Request};
use crate::method::program::Slot;
use crate::method::state::{Ran, State, Stop};
use crate::syntax::Name;
use crate::wording::brief;

const MAX_RETRIES: u8 = 3;
const BI_ERROR: i128 = -1;
const BI_NO_DEVICE: i128 = -3;

impl State {
    pub(super) fn set_policy(
        &mut self,
        verb: &'static str,
        what: &str,
        arguments: &[Slot],
    ) -> Ran<()> {
        match (what, arguments) {
            ("RESPONSE_CODE", &[code]) if self.policy.codes.len() < 10_000 => {
                _ = self.policy.codes.insert(self.scalar(code)?.whole(), verb)
            }
            ("RESPONSE_CODE", _) => {
                return Err("the method names too many response codes; use fewer".into());
            }
            ("ALL_RESPONSE_CODES", _) => {
                (self.policy.all_codes, self.policy.codes) = (Some(verb), Default::default())
            }
            ("COMM_ERROR" | "NO_DEVICE", _) => self.policy.no_answer = Some(verb),
            // A reply here has no status bytes that could match.
            _ => {}
        }
        Ok(())
    }

    pub(super) fn numbered(&mut self, number: i128) -> Ran<Name> {
        self.steps += self.edd.items.len();
        let mut commands = self.edd.items.iter().filter(|own| own.command_number() == Some(number));
        match (commands.next(), commands.next()) {
            (Some(only), None) => Ok(only.name.clone()),
            _ => Err(Stop::Abort(format!(
                "no single COMMAND has the NUMBER {number}; use ReadCommand or WriteCommand"
            ))),
        }
    }

    pub(super) fn command(
        &mut self,
        host: &mut dyn Host,
        builtin: &str,
        arguments: &[Slot],
    ) -> Ran<Cell> {
        let name = if builtin.ends_with("Command") {
            self.item_name(arguments[0])?
        } else {
            self.numbered(self.scalar(arguments[0])?.whole())?
        };
        let transaction = builtin
            .ends_with("_trans")
            .then(|| self.scalar(arguments[1]))
            .transpose()?
            .map(|own| own.whole());
        let arrays = &arguments[1 + usize::from(transaction.is_some())..];
        let may_write = builtin != "ReadCommand";
        Ok(Cell::whole(self.exchange(host, name, transaction, may_write, arrays)?))
    }

    /// The first of `arrays` gets the status bytes, and the others are cleared.
    pub(super) fn exchange(
        &mut self,
        host: &mut dyn Host,
        name: Name,
        transaction: Option<i128>,
        may_write: bool,
        arrays: &[Slot],
    ) -> Ran<i128> {
        let command = self.edd.item(&name).filter(|own| own.kind == "COMMAND");
        let is_read = command.ok_or("this is no COMMAND; name one")?.only_reads();
        // Before anything is sent, so that a wrong argument cannot abort after a write.
        for array in arrays {
            self.fill(*array, std::iter::repeat(0))?;
        }
        let refuse = |why: &str| Err(Stop::Abort(format!("COMMAND {} {why}", brief(&name))));
        if !is_read && !may_write {
            return refuse("is no READ; use WriteCommand");
        } else if self.rights.is_offline {
            return refuse("was not sent, since this method runs offline; test isOffline() first");
        } else if !is_read && !self.rights.may_write {
            return refuse(
                "was not sent, since this method may only read; run it from one that may write",
            );
        }
        let request =
            Request::Command { name: name.clone(), transaction, changes: self.copy_changes() };
        let (code, verb, result, why) = match self.ask(host, request)? {
            Answer::Reply(code, values) => {
                for (path, value) in values {
                    self.changes.remove(&path);
                    self.fetched.insert(path, value);
                }
                let verb = self.policy.codes.get(&code.into()).copied().or(self.policy.all_codes);
                let is_good = code == 0;
                (
                    code,
                    if is_good { Some("IGNORE_") } else { verb },
                    if is_good { 0 } else { BI_ERROR },
                    format!("was refused with the response code {code:#010X}"),
                )
            }
            Answer::Failed(why) => {
                (0, self.policy.no_answer, BI_NO_DEVICE, format!("failed: {why}"))
            }
            _ => return refuse("got no reply"),
        };
        let retries = std::mem::take(&mut self.policy.retries);
        match verb {
            // Nothing repeats a write or a call: the first may have taken effect.
            Some("RETRY_ON_") if is_read && retries < MAX_RETRIES => {
                self.policy.retries = retries + 1;
                return Err(Stop::Wait);
            }
            Some("IGNORE_") => {}
            _ => return refuse(&why),
        }
        if let Some(status) = arrays.first() {
            // A code beyond a byte must not look like success.
            self.fill(*status, [code.min(255) as u8, u8::from(result == BI_NO_DEVICE)])?;
        }
        Ok(result)
    }
}

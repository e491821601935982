//! `get_more_status`: the reply of command 48, as the bytes that HART would carry.

use crate::evaluate::{Known, Path, Scope, Type, Unknown, Value};
use crate::method::cell::Cell;
use crate::method::host::Host;
use crate::method::program::Slot;
use crate::method::state::{Ran, State, Stop};
use crate::number::Number;
use crate::problem::Problem;
use crate::source::Span;
use crate::wording::brief;

const MORE_STATUS: i128 = 48;

fn layout(scope: &Scope, command: &str) -> Known<Vec<(Path, Type)>> {
    let mut layout = Vec::new();
    let transactions = scope.transactions(scope.named(command, Span::default())?)?;
    for datum in transactions.into_iter().next().map_or(Ok(Vec::new()), |own| own.reply)? {
        let datum = datum?;
        let (Ok(path), None) = (datum.content, datum.mask) else {
            let message = "get_more_status takes no constant or mask; use ReadCommand";
            return Err(Unknown::Fault(Problem::error(datum.span, message)));
        };
        // They are in the status bytes.
        if !matches!(&*path.item, "response_code" | "device_status") {
            let own = scope.type_of(scope.item_at(&path)?)?;
            layout.push((path, own));
        }
    }
    Ok(layout)
}

fn bytes(value: &Value, own: &Type) -> Option<Vec<u8>> {
    let size = usize::from(own.size.unwrap_or(1));
    match (&*own.name, value) {
        ("FLOAT", Value::Number(number)) => Some((number.real() as f32).to_be_bytes().into()),
        ("DOUBLE", Value::Number(number)) => Some(number.real().to_be_bytes().into()),
        (
            "INTEGER" | "UNSIGNED_INTEGER" | "ENUMERATED" | "BIT_ENUMERATED" | "INDEX" | "BOOLEAN",
            Value::Number(Number::Whole(whole)),
        ) => Some(whole.to_be_bytes()[16_usize.checked_sub(size)?..].into()),
        ("OCTET" | "ASCII" | "VISIBLE", Value::Text(text)) => {
            let padded = text.chars().chain(std::iter::repeat('\0'));
            padded.take(size).map(|c| u8::try_from(c).ok()).collect()
        }
        _ => None,
    }
}

impl State {
    pub(super) fn more_status(
        &mut self,
        host: &mut dyn Host,
        status: Slot,
        data: Slot,
    ) -> Ran<Cell> {
        let name = self.numbered(MORE_STATUS)?;
        let layout = self.evaluate(host, |scope| layout(scope, &name))?;
        let (result, mut all) =
            (self.exchange(host, name, None, false, &[status, data])?, Vec::new());
        for (path, own) in layout.iter().filter(|_| result == 0) {
            let bytes = self.fetched.get(path).and_then(|value| bytes(value, own));
            let bytes = bytes.ok_or_else(|| {
                Stop::Abort(format!(
                    "get_more_status has no bytes for {}; use ReadCommand",
                    brief(path)
                ))
            })?;
            self.spend(all.len() + bytes.len())?;
            all.extend(bytes);
        }
        if !matches!(self.cell(data), Cell::Array(cells) if cells.len() >= all.len()) {
            return Err(Stop::Abort(format!(
                "the reply has {} bytes; give a longer array",
                all.len()
            )));
        }
        self.fill(data, all).map(|()| Cell::whole(result))
    }
}

//! A language in which a device is asked for its texts.

use std::str::FromStr;

/// An OPC UA LocaleId such as `de` or `en-US`, in the letter case of RFC 5646.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Locale(pub String);

impl FromStr for Locale {
    type Err = &'static str;

    /// Takes the spellings of `LANG` too, such as `de_DE.UTF-8`, which no device would match.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let tag = regex::regex!(r"^([A-Za-z]{2,3}(?:[-_][A-Za-z0-9]{2,8}){0,4})(?:\.[\w-]+)?$")
            .captures(text.trim())
            .ok_or(r#"expected a language or a list of them, such as ["de-DE", "en"]"#)?;
        let subtags = tag[1].split(['-', '_']).enumerate().map(|(at, subtag)| match subtag.len() {
            2 if at > 0 => subtag.to_uppercase(),
            4 => subtag[..1].to_uppercase() + &subtag[1..].to_lowercase(),
            _ => subtag.to_lowercase(),
        });
        Ok(Self(Vec::from_iter(subtags).join("-")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_locale_is_taken_as_people_spell_it() {
        for (typed, meant) in
            [("de", "de"), (" EN-us", "en-US"), ("de_DE.UTF-8", "de-DE"), ("zh-hans", "zh-Hans")]
        {
            assert_eq!(typed.parse(), Ok(Locale(meant.to_owned())));
        }
        for typed in ["", "German", "de, en", "de-"] {
            assert!(typed.parse::<Locale>().is_err(), "{typed}");
        }
    }
}

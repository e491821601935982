use proptest::prelude::*;

use super::*;
use crate::edd::convert::{is_same, to_text};
use crate::value::Kind;
use crate::value::edd::{EddType, Item};

fn item(edd_type: EddType) -> Item {
    Item::new(edd_type, if edd_type == EddType::Ascii { 40 } else { 0 }).unwrap()
}

/// The values of a file's rows, all of one type, or the first error.
fn values(content: impl AsRef<[u8]>, edd_type: EddType) -> Result<Vec<String>, String> {
    let value = |line: &read::Line| match line.value(item(edd_type))? {
        Kind::Text(text) => item(edd_type)
            .parse(&text)
            .map(|own| format!("{}={}", line.name, to_text(item(edd_type), &own))),
        other => panic!("{other:?}"),
    };
    read(content.as_ref())
        .and_then(|all| all.iter().map(value).collect())
        .map_err(|failure| failure.message)
}

fn cell(text: &str, edd_type: EddType) -> Result<String, String> {
    values(format!("name\tvalue\na\t{text}\n"), edd_type).map(|own| own[0][2..].to_owned())
}

#[test]
fn a_table_is_found_however_it_was_saved() {
    for text in [
        "name,value\na,1.5\nb,-2\n",
        "\u{FEFF}Name;Value;Unit\r\na;1,5;\r\n;;\r\nb;-2;\r\n",
        "sep=;\nLT-101 before the overhaul;;\n\nunit;value;name\n;1,50;a\n;-2,0;b",
        "Report,2026-03-01\nname,value,unit\n\"a\",\"1,5\",\n b , \u{2212}2 ,\n",
        "name|value\ra|1.5\r# checked\rb|-2\r\u{1A}",
        "a,1.5\nname,value\nb,-2\n",
        "\"name,value\";\n\"a,1.5\";\n\"b,-2\";\n",
    ] {
        let wide = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
        for content in [text.as_bytes(), &wide] {
            assert_eq!(
                values(content, EddType::Double),
                Ok(vec!["a=1.5".into(), "b=-2.0".into()]),
                "{text}"
            );
        }
    }
}

#[test]
fn a_table_that_is_in_doubt_is_refused_with_its_line() {
    for (text, expected) in [
        ("name,value\n\na,1,5\n", "line 3: a: it has more cells"),
        ("name,value,unit,label\na,1,5,m,A\n", "line 2: a: it has more cells"),
        ("name,value,unit\na,1,m\nb,12", "line 3: b: the file ends in the middle"),
        ("name,value\n,1\n", "line 2 has no name"),
        ("name,value,value\na,1,2\n", "two columns"),
        ("a,1\n", "no row with the headings"),
        ("", "no row with the headings"),
        ("PK\x03\x04", "workbook"),
    ] {
        assert!(values(text, EddType::Double).is_err_and(|own| own.contains(expected)), "{text}");
    }
}

#[test]
fn a_cell_is_read_in_any_country_s_form_or_refused() {
    use EddType::{Ascii, Date, Double};
    for (text, edd_type, expected) in [
        ("1.234,5", Double, Ok("1234.5")),
        ("1,234.5", Double, Ok("1234.5")),
        ("1\u{A0}234", Double, Ok("1234.0")),
        ("1'234'567", Double, Ok("1234567.0")),
        ("0,125", Double, Ok("0.125")),
        (",5", Double, Ok("0.5")),
        ("1,5E+03", Double, Ok("1500.0")),
        (r#""""1.234""""#, Double, Ok("1.234")),
        ("1,234", Double, Err("could be 1234 or 1.234")),
        ("1.234", Double, Err("could be 1234 or 1.234")),
        ("12,34,5", Double, Err("needs a number")),
        ("02. Mai", Double, Err("needs a number")),
        ("50%", Double, Err("needs a number")),
        ("31.03.2026", Date, Ok("2026-03-31")),
        ("3/31/2026", Date, Ok("2026-03-31")),
        ("31 Mar 2026", Date, Ok("2026-03-31")),
        ("03/04/2026", Date, Err("could be 2026-04-03 or 2026-03-04")),
        ("31.03.26", Date, Err("no date that is beyond doubt")),
        ("46112", Date, Err("no date that is beyond doubt")),
        ("Müller", Ascii, Ok("Müller")),
        ("MÃ¼ller", Ascii, Err("garbled")),
        ("“007”", Ascii, Err("quote")),
        (" ", Ascii, Err("no value")),
    ] {
        match (cell(text, edd_type), expected) {
            (Ok(own), Ok(expected)) if own == expected => {}
            (Err(own), Err(expected)) if own.contains(expected) => {}
            (own, _) => panic!("{text}: {own:?}"),
        }
    }
}

fn round_trip(value: &Kind, edd_type: EddType, label: &str) -> (Kind, String) {
    let entry =
        Entry::new("a".into(), (value, &to_text(item(edd_type), value)), label, label, label);
    let content = write(&[entry]).unwrap();
    let line = read(&content).unwrap().remove(0);
    assert_eq!(line.unit, label);
    let Kind::Text(text) = line.value(item(edd_type)).unwrap() else { panic!() };
    (item(edd_type).parse(&text).unwrap(), String::from_utf8(content).unwrap())
}

proptest! {
    #![proptest_config(crate::testing::seeded(500))]

    #[test]
    fn a_number_comes_back_exactly(real: f64, small in -3000..3000, places in 0..6) {
        for value in [real, f64::from(small) / 10_f64.powi(places)].map(Kind::Double) {
            prop_assert!(is_same(&round_trip(&value, EddType::Double, "m").0, &value));
        }
    }

    #[test]
    fn a_text_comes_back_exactly_and_is_no_formula_by_any_separator(text in r#"[-=+@;,|\t\r\n "'\\a1é]{0,8}"#) {
        let (back, content) = round_trip(&Kind::Text(text.clone()), EddType::Ascii, &text);
        prop_assert_eq!(back, Kind::Text(text));
        for separator in *b",;\t|" {
            let mut reader = csv::ReaderBuilder::new().delimiter(separator).flexible(true).from_reader(content.as_bytes());
            let rows = Vec::from_iter(reader.records().map(Result::unwrap));
            prop_assert_eq!(rows.len(), 1);
            prop_assert!(rows[0].iter().all(|cell| !cell.trim_start().starts_with(['=', '+', '-', '@'])), "{}", content);
        }
    }
}

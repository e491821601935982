//! How a transmitter behaves: a slow wave, damped, with a zero point and a unit.

use std::f64::consts::TAU;

use opcua::types::{EUInformation, Range};

const WAVE_SECONDS: f64 = 120.0;
pub(super) const FACTORY_DAMPING: f32 = 1.0;
pub(super) const MAX_DAMPING: f32 = 600.0;

#[derive(Debug, Clone, Copy)]
pub(super) struct Unit {
    code: &'static str,
    symbol: &'static str,
    name: &'static str,
    /// How many of it make one of the factory's unit.
    factor: f64,
}

const fn unit(code: &'static str, symbol: &'static str, name: &'static str, factor: f64) -> Unit {
    Unit { code, symbol, name, factor }
}

/// A kind of transmitter.
pub(super) struct Product {
    pub tag_prefix: &'static str,
    pub first_number: usize,
    pub model: &'static str,
    pub revision: &'static str,
    pub signal: &'static str,
    /// The number of its variable type in PA-DIM.
    pub variable_type: u32,
    span: f64,
    /// The factory's unit comes first.
    units: [Unit; 4],
}

pub(super) static PRODUCTS: [Product; 2] = [
    Product {
        tag_prefix: "LT",
        first_number: 101,
        model: "Radar Level 80",
        revision: "2.1.0",
        signal: "Level",
        variable_type: 1123,
        span: 10.0,
        units: [
            unit("MTR", "m", "metre", 1.0),
            unit("CMT", "cm", "centimetre", 100.0),
            unit("MMT", "mm", "millimetre", 1000.0),
            unit("FOT", "ft", "foot", 1.0 / 0.3048),
        ],
    },
    Product {
        tag_prefix: "FT",
        first_number: 201,
        model: "Magnetic Flow 5",
        revision: "1.10.3",
        signal: "Flow",
        variable_type: 1134,
        span: 120.0,
        units: [
            unit("MQH", "m³/h", "cubic metre per hour", 1.0),
            unit("G51", "l/s", "litre per second", 1.0 / 3.6),
            unit("L2", "l/min", "litre per minute", 1000.0 / 60.0),
            unit("E32", "l/h", "litre per hour", 1000.0),
        ],
    },
];

impl Unit {
    fn id(&self) -> i32 {
        self.code.bytes().fold(0, |id, byte| id << 8 | i32::from(byte))
    }
}

pub(super) struct Transmitter {
    pub product: &'static Product,
    pub tag: String,
    /// The time constant, in seconds.
    pub damping: f32,
    unit: Unit,
    /// These three are in the factory's unit.
    range: (f64, f64),
    zero: f64,
    damped: f64,
    /// Where on its wave it is, in seconds.
    clock: f64,
}

impl Transmitter {
    /// Level and flow take turns: LT-101, FT-201, LT-102 and so on.
    pub fn numbered(index: usize) -> Self {
        let product = &PRODUCTS[index % PRODUCTS.len()];
        let mut transmitter = Self {
            product,
            tag: format!(
                "{}-{}",
                product.tag_prefix,
                product.first_number + index / PRODUCTS.len()
            ),
            damping: FACTORY_DAMPING,
            unit: product.units[0],
            range: (0.0, product.span),
            zero: 0.0,
            damped: 0.0,
            clock: 7.0 * index as f64,
        };
        transmitter.damped = transmitter.process_value();
        transmitter
    }

    fn process_value(&self) -> f64 {
        self.product.span * (0.35 + 0.05 * (TAU * self.clock / WAVE_SECONDS).sin())
    }

    pub fn advance(&mut self, seconds: f64) {
        self.clock += seconds;
        self.damped +=
            (self.process_value() - self.damped) * seconds / (seconds + f64::from(self.damping));
    }

    pub fn signal(&self) -> f32 {
        ((self.damped - self.zero) * self.unit.factor) as f32
    }

    pub fn adjust_zero(&mut self) {
        self.zero = self.damped;
    }

    pub fn reset(&mut self) {
        (self.damping, self.unit) = (FACTORY_DAMPING, self.product.units[0]);
        (self.range, self.zero) = ((0.0, self.product.span), 0.0);
    }

    pub fn unit(&self) -> EUInformation {
        EUInformation {
            namespace_uri: "http://www.opcfoundation.org/UA/units/un/cefact".into(),
            unit_id: self.unit.id(),
            display_name: self.unit.symbol.into(),
            description: self.unit.name.into(),
        }
    }

    /// False for a unit that this product does not have.
    pub fn set_unit(&mut self, id: i32) -> bool {
        self.product
            .units
            .iter()
            .find(|unit| unit.id() == id)
            .map(|unit| self.unit = *unit)
            .is_some()
    }

    pub fn range(&self) -> Range {
        Range { low: self.range.0 * self.unit.factor, high: self.range.1 * self.unit.factor }
    }

    /// False for an empty or endless range.
    pub fn set_range(&mut self, range: &Range) -> bool {
        let is_valid = range.low < range.high && (range.high - range.low).is_finite();
        if is_valid {
            self.range = (range.low / self.unit.factor, range.high / self.unit.factor);
        }
        is_valid
    }
}

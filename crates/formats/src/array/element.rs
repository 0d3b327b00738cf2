//! From stored bytes to numbers.

use half::f16;

/// A stored type of real number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NumberKind {
    /// NumPy's: zero or not.
    Boolean,
    /// FITS's: `T`, `F`, or undefined.
    Logical,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F16,
    F32,
    F64,
}

/// How one value is stored: `physical = zero + scale × stored`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Element {
    pub kind: NumberKind,
    pub is_little_endian: bool,
    pub scale: f64,
    pub zero: f64,
    /// The stored integer that stands for a missing value.
    pub blank: Option<i64>,
}

impl Element {
    /// Values that need no scaling.
    pub(super) fn plain(kind: NumberKind, is_little_endian: bool) -> Self {
        Self { kind, is_little_endian, scale: 1.0, zero: 0.0, blank: None }
    }

    pub(super) fn bytes(&self) -> usize {
        match self.kind {
            NumberKind::Boolean | NumberKind::Logical | NumberKind::I8 | NumberKind::U8 => 1,
            NumberKind::I16 | NumberKind::U16 | NumberKind::F16 => 2,
            NumberKind::I32 | NumberKind::U32 | NumberKind::F32 => 4,
            NumberKind::I64 | NumberKind::U64 | NumberKind::F64 => 8,
        }
    }

    /// Overwrites `out` with the values in `bytes`. Each type has a loop of its own, which vectorises.
    pub(super) fn decode(&self, bytes: &[u8], out: &mut [f64]) {
        match self.kind {
            NumberKind::Boolean => self.convert(bytes, out, |[byte]| f64::from(byte != 0)),
            NumberKind::Logical => self.convert(bytes, out, |[byte]| logical(byte)),
            NumberKind::I8 => self.convert(bytes, out, |raw| self.integer(i8::from_le_bytes(raw))),
            NumberKind::I16 => self.convert(bytes, out, |raw| self.integer(i16::from_le_bytes(raw))),
            NumberKind::I32 => self.convert(bytes, out, |raw| self.integer(i32::from_le_bytes(raw))),
            // FITS stores unsigned 64-bit integers less 2⁶³. Added in floating point, that would erase small ones.
            NumberKind::I64 if self.scale == 1.0 && self.zero == -(i64::MIN as f64) => {
                return self.convert(bytes, out, |raw| self.offset_unsigned(i64::from_le_bytes(raw)));
            }
            NumberKind::I64 => self.convert(bytes, out, |raw| self.integer(i64::from_le_bytes(raw))),
            NumberKind::U8 => self.convert(bytes, out, |raw| self.integer(u8::from_le_bytes(raw))),
            NumberKind::U16 => self.convert(bytes, out, |raw| self.integer(u16::from_le_bytes(raw))),
            NumberKind::U32 => self.convert(bytes, out, |raw| self.integer(u32::from_le_bytes(raw))),
            NumberKind::U64 => self.convert(bytes, out, |raw| u64::from_le_bytes(raw) as f64),
            NumberKind::F16 => self.convert(bytes, out, |raw| f16::from_le_bytes(raw).to_f64()),
            NumberKind::F32 => self.convert(bytes, out, |raw| f32::from_le_bytes(raw).into()),
            NumberKind::F64 => self.convert(bytes, out, f64::from_le_bytes),
        }
        if self.scale != 1.0 || self.zero != 0.0 {
            out.iter_mut().for_each(|value| *value = self.zero + self.scale * *value);
        }
    }

    fn convert<const N: usize>(&self, bytes: &[u8], out: &mut [f64], from_little: impl Fn([u8; N]) -> f64) {
        let pairs = out.iter_mut().zip(bytes.as_chunks::<N>().0);
        if self.is_little_endian {
            pairs.for_each(|(value, raw)| *value = from_little(*raw));
        } else {
            pairs.for_each(|(value, raw)| *value = from_little(std::array::from_fn(|i| raw[N - 1 - i])));
        }
    }

    fn integer(&self, stored: impl Into<i64>) -> f64 {
        let stored = stored.into();
        if self.blank == Some(stored) { f64::NAN } else { stored as f64 }
    }

    fn offset_unsigned(&self, stored: i64) -> f64 {
        if self.blank == Some(stored) { f64::NAN } else { stored.abs_diff(i64::MIN) as f64 }
    }
}

fn logical(byte: u8) -> f64 {
    match byte {
        b'T' => 1.0,
        b'F' => 0.0,
        _ => f64::NAN,
    }
}

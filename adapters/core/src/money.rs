//! Decimal text to exact numbers and back. No value is ever rounded on the way in.

use rust_decimal::{Decimal, RoundingStrategy};

/// The most decimal places any venue uses.
const MAX_PLACES: u32 = 18;
/// Keeps sums and products of amounts far from the edge of `Decimal`.
const MAX_WHOLE_DIGITS: u32 = 15;

/// Reads `12.5`, `-3` or `1.25e1` exactly. `None` if it is no number or cannot be held exactly.
pub fn parse(text: &str) -> Option<Decimal> {
    if text.len() > 80 {
        return None;
    }
    let (number, exponent) = match text.split_once(['e', 'E']) {
        Some((number, exponent)) => (number, i32::from(exponent.parse::<i16>().ok()?)),
        None => (text, 0),
    };
    let (sign, number) = number
        .strip_prefix('-')
        .map_or((1, number), |rest| (-1, rest));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let fraction = fraction.trim_end_matches('0');
    let mut units: i128 = 0;
    for digit in whole.chars().chain(fraction.chars()) {
        units = units
            .checked_mul(10)?
            .checked_add(digit.to_digit(10)?.into())?;
    }
    let places = i32::try_from(fraction.len()).ok()? - exponent;
    if places < 0 {
        units = units.checked_mul(10i128.checked_pow(places.unsigned_abs())?)?;
    }
    from_units(sign * units, places.max(0).unsigned_abs())
}

/// As [`parse`], but a positive number that is too large gives the largest whole one in range.
/// It is for sizes on offer, where more than any order can take is as good as the exact figure.
pub fn parse_capped(text: &str) -> Option<Decimal> {
    if let Some(value) = parse(text) {
        return Some(value);
    }
    let (number, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let mut digits = whole.bytes().chain(fraction.bytes());
    let whole_digits = i16::try_from(whole.trim_start_matches('0').len()).ok()?;
    let whole_digits = whole_digits.checked_add(exponent.parse().ok()?)?;
    let is_too_large = u32::try_from(whole_digits).ok()? > MAX_WHOLE_DIGITS;
    let largest = Decimal::from(10u64.pow(MAX_WHOLE_DIGITS) - 1);
    (is_too_large && digits.all(|digit| digit.is_ascii_digit())).then_some(largest)
}

/// `units` × 10^-`places`, if it is within the range that ordermux handles.
pub fn from_units(mut units: i128, mut places: u32) -> Option<Decimal> {
    while places > 0 && units % 10 == 0 {
        units /= 10;
        places -= 1;
    }
    if places > MAX_PLACES || units.unsigned_abs() >= 10u128.pow(MAX_WHOLE_DIGITS + places) {
        return None;
    }
    Decimal::try_from_i128_with_scale(units, places).ok()
}

/// `value` × 10^`places`, if that is a whole number.
pub fn to_units(value: Decimal, places: u32) -> Option<i128> {
    let value = value.normalize();
    value
        .mantissa()
        .checked_mul(10i128.checked_pow(places.checked_sub(value.scale())?)?)
}

/// The smallest step that has this many decimal places.
pub fn unit(places: u32) -> Decimal {
    Decimal::new(1, places.min(MAX_PLACES))
}

pub fn floor_places(value: Decimal, places: u32) -> Decimal {
    value
        .round_dp_with_strategy(places, RoundingStrategy::ToZero)
        .normalize()
}

/// The smallest positive number that is a multiple of both.
pub fn common_multiple(a: Decimal, b: Decimal) -> Option<Decimal> {
    let places = a.scale().max(b.scale());
    let a = to_units(a, places)?;
    let b = to_units(b, places)?;
    from_units(a.checked_div(gcd(a, b))?.checked_mul(b)?, places)
}

pub fn gcd(mut a: i128, mut b: i128) -> i128 {
    while let Some(rest) = a.checked_rem(b) {
        (a, b) = (b, rest);
    }
    a
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_text_exactly() {
        for (text, expected) in [
            ("16.90", "16.9"),
            ("1e-3", "0.001"),
            ("1.25E2", "125"),
            (".5", "0.5"),
            ("-0.10", "-0.1"),
        ] {
            assert_eq!(parse(text).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn refuses_what_it_would_have_to_round_or_guess() {
        for text in [
            "",
            ".",
            "-",
            "1e400",
            "1e-400",
            "1_000",
            "1,5",
            "NaN",
            "1e15",
            "0.0000000000000000001",
        ] {
            assert_eq!(parse(text), None, "{text}");
        }
    }

    #[test]
    fn caps_only_what_is_too_large() {
        let largest = parse("999999999999999");
        for text in [
            "1000000000000000",
            "1e15",
            "1.5E+30",
            "1000000000000000000000000000000000e-18",
        ] {
            assert_eq!(parse_capped(text), largest, "{text}");
        }
        assert_eq!(parse_capped("12.5"), parse("12.5"));
        for text in ["-1000000000000000", "1e-400", "sixteen_letters_", ""] {
            assert_eq!(parse_capped(text), None, "{text}");
        }
    }

    #[test]
    fn scales_only_whole_units() {
        assert_eq!(to_units(parse("16.9").unwrap(), 6), Some(16_900_000));
        assert_eq!(to_units(parse("0.0000001").unwrap(), 6), None);
        assert_eq!(from_units(i128::MAX, 18), None);
        assert_eq!(
            common_multiple(parse("0.025").unwrap(), parse("0.01").unwrap()),
            parse("0.05")
        );
    }
}

//! Numbers as text, by PostgreSQL's templates such as `FM999,990.00`.

use arrow::datatypes::{DataType, i256};

use crate::scalar::Failure;
use crate::scalar::Shape::{Number, Text};
use crate::scalar::routine::{Arguments, Computed, Routine, fallible, invalid};
use crate::value::decimal::{Written, scale_of};
use crate::value::{Value, quoted};

const MAX_TEMPLATE_BYTES: usize = 1000;

pub(super) const ROUTINES: &[Routine] = &[fallible("to_char", &[Number, Text], Text, print).subject(0)];

#[derive(Clone, Copy, PartialEq)]
enum Piece {
    /// Shown even as a zero at either end, if `is_forced`.
    Digit {
        is_forced: bool,
    },
    Point,
    Comma,
    Sign,
    Minus,
    Literal(char),
}

/// Also whether the template asks for no padding.
fn pieces(template: &str) -> Result<(Vec<Piece>, bool), Failure> {
    let unknown = || {
        invalid(format!(
            "the template {} may hold 9, 0, ., D, a comma, G, S, MI, FM, $, % and text in quotes",
            quoted(template)
        ))
    };
    let mut characters = Some(template)
        .filter(|_| template.len() <= MAX_TEMPLATE_BYTES)
        .ok_or_else(unknown)?
        .chars()
        .peekable();
    let (mut pieces, mut is_compact) = (Vec::new(), false);
    while let Some(character) = characters.next() {
        let mut is_followed =
            |letter: char| characters.next_if(|next| next.eq_ignore_ascii_case(&letter)).is_some();
        match character.to_ascii_uppercase() {
            '9' | '0' => pieces.push(Piece::Digit { is_forced: character == '0' }),
            '.' | 'D' if !pieces.contains(&Piece::Point) => pieces.push(Piece::Point),
            ',' | 'G' => pieces.push(Piece::Comma),
            'S' if !is_followed('G') && !pieces.contains(&Piece::Sign) => pieces.push(Piece::Sign),
            'M' if is_followed('I') => pieces.push(Piece::Minus),
            'F' if is_followed('M') => is_compact = true,
            '"' => pieces.extend(characters.by_ref().take_while(|next| *next != '"').map(Piece::Literal)),
            'A'..='Z' | '.' => return Err(unknown()),
            _ => pieces.push(Piece::Literal(character)),
        }
    }
    if pieces.contains(&Piece::Sign) && pieces.contains(&Piece::Minus) {
        return Err(invalid("a template cannot hold both S and MI"));
    }
    Ok((pieces, is_compact))
}

/// The number without its sign, with so many digits after the point. `None` if it is not finite.
fn rounded(a: Arguments<'_>, places: usize) -> Option<String> {
    if let Value::Float(number) = a.value(0) {
        return number.is_finite().then(|| format!("{:.places$}", number.abs()));
    }
    let (scale, digits) = (scale_of(a.types[0]), i256::from_i128(a.exact(0).abs()));
    let kept = places.min(scale as usize);
    let cut = Written { digits, scale: scale.into() }.fit(38, kept as i8)?;
    let text = Value::Exact(cut).printed(&DataType::Decimal128(38, kept as i8));
    Some([text.as_str(), if kept == 0 { "." } else { "" }, &"0".repeat(places - kept)].concat())
}

fn print(a: Arguments<'_>) -> Computed<'_> {
    let (pieces, is_compact) = pieces(a.text(1))?;
    let forced = |pieces: &[Piece]| -> Vec<bool> {
        pieces
            .iter()
            .filter_map(|piece| if let Piece::Digit { is_forced } = piece { Some(*is_forced) } else { None })
            .collect()
    };
    let point = pieces.iter().position(|piece| *piece == Piece::Point).unwrap_or(pieces.len());
    let (before, after) = (forced(&pieces[..point]), forced(&pieces[point..]));
    let number = rounded(a, after.len()).ok_or_else(|| invalid("to_char cannot show NaN or an infinity"))?;
    let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
    let is_negative =
        (a.exact(0) < 0 || a.float(0) < 0.0) && number.contains(|digit| matches!(digit, '1'..='9'));

    let forced_after = after.iter().rposition(|is_forced| *is_forced).map_or(0, |last| last + 1);
    let shown_after =
        if is_compact { fraction.trim_end_matches('0').len().max(forced_after) } else { after.len() };
    let whole = if whole == "0" && (shown_after > 0 || before.is_empty()) { "" } else { whole };
    let fits = whole.len() <= before.len();
    let first_forced = before.iter().position(|is_forced| *is_forced).unwrap_or(usize::MAX);
    let shown = if fits {
        (before.len() - whole.len()).min(first_forced)..before.len() + shown_after
    } else {
        0..usize::MAX
    };
    let digits = format!("{whole:0>width$}{fraction}", width = before.len());

    let blank = (!is_compact).then_some(' ');
    let sign = if is_negative { Some('-') } else { pieces.contains(&Piece::Sign).then_some('+').or(blank) };
    let sign_leads = !pieces.contains(&Piece::Minus)
        && !pieces
            .iter()
            .skip_while(|piece| !matches!(piece, Piece::Digit { .. }))
            .any(|piece| *piece == Piece::Sign);
    let (mut out, mut place, mut has_begun) = (String::new(), 0, false);
    for piece in pieces {
        let is_digit = matches!(piece, Piece::Digit { .. });
        if !has_begun && (piece == Piece::Point || is_digit && shown.contains(&place)) {
            has_begun = true;
            out.extend(sign.filter(|_| sign_leads));
        }
        out.extend(match piece {
            Piece::Digit { .. } if !fits => Some('#'),
            Piece::Digit { .. } if shown.contains(&place) => digits[place..].chars().next(),
            Piece::Comma if has_begun => Some(','),
            Piece::Digit { .. } | Piece::Comma => blank,
            Piece::Point => Some('.'),
            Piece::Sign => sign.filter(|_| !sign_leads),
            Piece::Minus => is_negative.then_some('-').or(blank),
            Piece::Literal(character) => Some(character),
        });
        place += usize::from(is_digit);
    }
    Ok(out.into())
}

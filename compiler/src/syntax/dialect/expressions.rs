//! The expressions that sqlparser's PostgreSQL grammar lacks, or reads otherwise than PostgreSQL.

use sqlparser::ast::{
    Array, BinaryOperator, CastKind, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList,
    FunctionArguments, Ident, Interval, LambdaFunction, LambdaFunctionParameter, LambdaSyntax,
    OneOrManyWithParens, UnaryOperator,
};
use sqlparser::dialect::{Dialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::{GRAMMAR, data_type};

type Parsed = Result<Expr, ParserError>;

/// Elsewhere `x -> y` takes a member of a JSON object.
const TAKE_LAMBDAS: [&str; 2] = ["array_exists", "transform"];

/// A source drops its white space, so tokens can be found by their distance.
fn ahead<'a>(parser: &'a Parser<'_>, distance: usize) -> &'a Token {
    &parser.token_at(parser.index() + distance).token
}

fn keyword(token: &Token) -> Keyword {
    if let Token::Word(word) = token { word.keyword } else { Keyword::NoKeyword }
}

fn starts_query(parser: &Parser<'_>, distance: usize) -> bool {
    let first = (distance..).map(|at| ahead(parser, at)).take(100).find(|token| **token != Token::LParen);
    matches!(first.map(keyword), Some(Keyword::SELECT | Keyword::WITH | Keyword::VALUES))
}

/// What reads the expression that starts here, unless sqlparser does.
pub(super) fn prefix(parser: &Parser<'_>) -> Option<fn(&mut Parser<'_>) -> Parsed> {
    let (first, second) = (ahead(parser, 0), ahead(parser, 1));
    Some(match (first, keyword(first), second) {
        (Token::Minus, ..) => negation,
        (Token::LParen, ..) if is_difference_with_unit(parser) => difference_with_unit,
        (_, Keyword::CAST | Keyword::TRY_CAST | Keyword::SAFE_CAST, Token::LParen) => cast,
        (_, Keyword::ARRAY, Token::LParen) if !starts_query(parser, 2) => array_in_parentheses,
        (_, Keyword::MAP, Token::LParen) if starts_query(parser, 2) => map_of_query,
        (_, Keyword::MAP, Token::LBracket) => map,
        (_, Keyword::TRIM, Token::LParen) if (2..4).any(|at| is_bare_from(parser, at)) => trim_from,
        (Token::Word(word), _, Token::LParen)
            if TAKE_LAMBDAS.iter().any(|name| word.value.eq_ignore_ascii_case(name)) =>
        {
            call_with_lambda
        }
        _ => return None,
    })
}

/// What reads the operator that comes next, unless sqlparser does.
pub(super) fn infix(parser: &Parser<'_>) -> Option<fn(&mut Parser<'_>, Box<Expr>) -> Parsed> {
    let words = [0, 1, 2].map(|distance| keyword(ahead(parser, distance)));
    match (ahead(parser, 0), words) {
        (Token::DoubleColon, [_, Keyword::ROW | Keyword::MAP, _]) => Some(cast_by_operator),
        (Token::DoubleColon, [_, _, Keyword::ARRAY]) => Some(cast_by_operator),
        (_, [Keyword::BETWEEN, Keyword::SYMMETRIC | Keyword::ASYMMETRIC, _])
        | (_, [Keyword::NOT, Keyword::BETWEEN, Keyword::SYMMETRIC | Keyword::ASYMMETRIC]) => Some(between),
        _ => None,
    }
}

fn call(name: Ident, args: FunctionArguments) -> Expr {
    Expr::Function(Function {
        name: vec![name].into(),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args,
        within_group: Vec::new(),
        filter: None,
        null_treatment: None,
        over: None,
    })
}

fn listed(arguments: Vec<Expr>) -> FunctionArguments {
    let args = arguments.into_iter().map(FunctionArgExpr::Expr).map(FunctionArg::Unnamed).collect();
    FunctionArguments::List(FunctionArgumentList { duplicate_treatment: None, args, clauses: Vec::new() })
}

/// Takes a word and the bracket after it.
fn opening(parser: &mut Parser<'_>) -> Result<Ident, ParserError> {
    parser.parse_identifier().inspect(|_| parser.advance_token())
}

fn closing(parser: &mut Parser<'_>, expr: Expr) -> Parsed {
    parser.expect_token(&Token::RParen).map(|_| expr)
}

/// `-2 ^ 2` is 4.
fn negation(parser: &mut Parser<'_>) -> Parsed {
    parser.advance_token();
    let operand = parser.parse_subexpr(GRAMMAR.prec_value(Precedence::Caret))?;
    Ok(Expr::UnaryOp { op: UnaryOperator::Minus, expr: Box::new(operand) })
}

fn cast(parser: &mut Parser<'_>) -> Parsed {
    let kind = if keyword(ahead(parser, 0)) == Keyword::CAST { CastKind::Cast } else { CastKind::SafeCast };
    opening(parser)?;
    let expr = Box::new(parser.parse_expr()?);
    parser.expect_keyword_is(Keyword::AS)?;
    let data_type = data_type(parser)?;
    closing(parser, Expr::Cast { kind, expr, data_type, format: None })
}

fn cast_by_operator(parser: &mut Parser<'_>, expr: Box<Expr>) -> Parsed {
    parser.advance_token();
    Ok(Expr::Cast { kind: CastKind::DoubleColon, expr, data_type: data_type(parser)?, format: None })
}

fn array_in_parentheses(parser: &mut Parser<'_>) -> Parsed {
    opening(parser)?;
    let elem = parser.parse_comma_separated0(Parser::parse_expr, Token::RParen)?;
    closing(parser, Expr::Array(Array { elem, named: true }))
}

fn map(parser: &mut Parser<'_>) -> Parsed {
    let name = opening(parser)?;
    let keys_and_values = parser.parse_comma_separated0(Parser::parse_expr, Token::RBracket)?;
    parser.expect_token(&Token::RBracket).map(|_| call(name, listed(keys_and_values)))
}

fn map_of_query(parser: &mut Parser<'_>) -> Parsed {
    let (name, query) = (opening(parser)?, parser.parse_query()?);
    closing(parser, call(name, FunctionArguments::Subquery(query)))
}

fn call_with_lambda(parser: &mut Parser<'_>) -> Parsed {
    let (name, array) = (opening(parser)?, parser.parse_expr()?);
    parser.expect_token(&Token::Comma)?;
    let is_enclosed = parser.consume_token(&Token::LParen);
    let parameter = LambdaFunctionParameter { name: parser.parse_identifier()?, data_type: None };
    if is_enclosed {
        parser.expect_token(&Token::RParen)?;
    }
    parser.expect_token(&Token::Arrow)?;
    let (params, body) = (OneOrManyWithParens::One(parameter), Box::new(parser.parse_expr()?));
    let lambda = Expr::Lambda(LambdaFunction { params, body, syntax: LambdaSyntax::Arrow });
    closing(parser, call(name, listed(vec![array, lambda])))
}

/// The FROM of `TRIM(FROM x)` or `TRIM(LEADING FROM x)`.
fn is_bare_from(parser: &Parser<'_>, distance: usize) -> bool {
    let before = ahead(parser, distance - 1);
    keyword(ahead(parser, distance)) == Keyword::FROM
        && (distance == 2 || matches!(keyword(before), Keyword::BOTH | Keyword::LEADING | Keyword::TRAILING))
}

fn trim_from(parser: &mut Parser<'_>) -> Parsed {
    opening(parser)?;
    let trim_where = (!parser.peek_keyword(Keyword::FROM)).then(|| parser.parse_trim_where()).transpose()?;
    parser.advance_token();
    let expr = Box::new(parser.parse_expr()?);
    closing(parser, Expr::Trim { trim_where, trim_what: None, expr, trim_characters: None })
}

/// `BETWEEN SYMMETRIC` becomes a call, since its node has no place for the word.
fn between(parser: &mut Parser<'_>, expr: Box<Expr>) -> Parsed {
    let negated = parser.parse_keyword(Keyword::NOT);
    let span = parser.next_token().span;
    let is_symmetric = keyword(&parser.next_token().token) == Keyword::SYMMETRIC;
    Ok(match parser.parse_between(*expr, negated)? {
        Expr::Between { expr, low, high, .. } if is_symmetric => {
            let test = call(Ident::with_span(span, "between_symmetric"), listed(vec![*expr, *low, *high]));
            if negated { Expr::UnaryOp { op: UnaryOperator::Not, expr: Box::new(test) } } else { test }
        }
        asymmetric => asymmetric,
    })
}

/// Whether `(a - b) DAYS` starts here. At the end of a select item, a plural is the item's name.
fn is_difference_with_unit(parser: &Parser<'_>) -> bool {
    use Keyword::{DAY, DAYS, HOUR, HOURS, MINUTE, MINUTES, MONTH, MONTHS, SECOND, SECONDS, YEAR, YEARS};
    if keyword(&parser.get_current_token().token) == Keyword::INTERVAL || starts_query(parser, 1) {
        return false;
    }
    let (mut depth, mut subtracts, mut after) = (1, false, 1);
    while depth > 0 {
        match ahead(parser, after) {
            Token::LParen => depth += 1,
            Token::RParen => depth -= 1,
            Token::Minus if depth == 1 => subtracts = true,
            Token::Comma if depth == 1 => return false,
            Token::EOF => return false,
            _ => {}
        }
        after += 1;
    }
    let next = ahead(parser, after + 1);
    let ends_item = *next == Token::Comma || keyword(next) == Keyword::FROM;
    subtracts
        && match keyword(ahead(parser, after)) {
            YEAR | MONTH | DAY | HOUR | MINUTE | SECOND => true,
            YEARS | MONTHS | DAYS | HOURS | MINUTES | SECONDS => !ends_item,
            _ => false,
        }
}

/// It gets the node of `INTERVAL (a - b) DAY`.
fn difference_with_unit(parser: &mut Parser<'_>) -> Parsed {
    parser.advance_token();
    let inner = parser.parse_expr()?;
    let is_difference = matches!(inner, Expr::BinaryOp { op: BinaryOperator::Minus, .. });
    let value = closing(parser, Expr::Nested(Box::new(inner)))?;
    if !is_difference {
        return Ok(value);
    }
    let leading_field = Some(parser.parse_date_time_field()?);
    let leading_precision = parser.parse_optional_precision()?;
    let last_field = parser.parse_keyword(Keyword::TO).then(|| parser.parse_date_time_field()).transpose()?;
    let (value, fractional_seconds_precision) = (Box::new(value), None);
    Ok(Expr::Interval(Interval {
        value,
        leading_field,
        leading_precision,
        last_field,
        fractional_seconds_precision,
    }))
}

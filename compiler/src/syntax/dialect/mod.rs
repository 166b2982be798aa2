//! The one grammar of both dialects: PostgreSQL's, with Feldera's expressions and types added.

mod expressions;
mod types;

use std::any::TypeId;
use std::ops::ControlFlow;

use sqlparser::ast::{Expr, visit_expressions};
use sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};

pub(super) use types::data_type;

pub(super) static GRAMMAR: Grammar = Grammar;
const POSTGRES: PostgreSqlDialect = PostgreSqlDialect {};

#[derive(Debug)]
pub(super) struct Grammar;

macro_rules! as_in_postgres {
    ($($method:ident($($argument:ident: $type:ty),*)),* $(,)?) => {$(
        fn $method(&self, $($argument: $type),*) -> bool {
            POSTGRES.$method($($argument),*)
        }
    )*};
}

impl Dialect for Grammar {
    /// sqlparser asks for this where it has no flag.
    fn dialect(&self) -> TypeId {
        POSTGRES.dialect()
    }

    // The other flags that PostgreSQL sets are for statements that a program cannot hold.
    as_in_postgres!(
        allow_extract_custom(),
        allow_extract_single_quotes(),
        is_custom_operator_part(character: char),
        is_delimited_identifier_start(character: char),
        is_reserved_for_identifier(keyword: Keyword),
        supports_array_typedef_with_brackets(),
        supports_bitwise_shift_operators(),
        supports_comma_separated_trim(),
        supports_comment_on(),
        supports_create_index_with_clause(),
        supports_empty_projections(),
        supports_exclude_constraint(),
        supports_filter_during_aggregation(),
        supports_geometric_types(),
        supports_group_by_expr(),
        supports_interval_options(),
        supports_left_associative_joins_without_parens(),
        supports_named_fn_args_with_expr_name(),
        supports_nested_comments(),
        supports_notnull_operator(),
        supports_numeric_literal_underscores(),
        supports_order_by_using_operator(),
        supports_string_escape_constant(),
        supports_unicode_string_literal(),
    );

    /// PostgreSQL would take a pasted no-break space for a letter.
    fn is_identifier_start(&self, character: char) -> bool {
        !character.is_whitespace() && POSTGRES.is_identifier_start(character)
    }

    fn is_identifier_part(&self, character: char) -> bool {
        !character.is_whitespace() && POSTGRES.is_identifier_part(character)
    }

    /// Programs that write SQL come to it easily, and its meaning is clear.
    fn supports_in_empty_list(&self) -> bool {
        true
    }

    fn supports_named_fn_args_with_assignment_operator(&self) -> bool {
        true
    }

    fn supports_window_function_null_treatment_arg(&self) -> bool {
        true
    }

    fn identifier_quote_style(&self, identifier: &str) -> Option<char> {
        POSTGRES.identifier_quote_style(identifier)
    }

    /// MINUS is Feldera's other word for EXCEPT.
    fn is_table_alias(&self, keyword: &Keyword, parser: &mut Parser<'_>) -> bool {
        *keyword != Keyword::MINUS && POSTGRES.is_table_alias(keyword, parser)
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        POSTGRES.prec_value(precedence)
    }

    fn get_next_precedence(&self, parser: &Parser<'_>) -> Option<Result<u8, ParserError>> {
        POSTGRES.get_next_precedence(parser)
    }

    fn parse_prefix(&self, parser: &mut Parser<'_>) -> Option<Result<Expr, ParserError>> {
        expressions::prefix(parser).map(|parse| parse(parser))
    }

    fn parse_infix(&self, parser: &mut Parser<'_>, left: &Expr, _: u8) -> Option<Result<Expr, ParserError>> {
        expressions::infix(parser).map(|parse| copy_of(left, parser).and_then(|left| parse(parser, left)))
    }
}

/// sqlparser only lends an operand, and a long chain of operators would be copied at each link.
fn copy_of(operand: &Expr, parser: &Parser<'_>) -> Result<Box<Expr>, ParserError> {
    const MAX_PARTS: usize = 500;
    let mut parts = 0..MAX_PARTS;
    match visit_expressions(operand, |_| {
        parts.next().map_or(ControlFlow::Break(()), |_| ControlFlow::Continue(()))
    }) {
        ControlFlow::Continue(()) => Ok(Box::new(operand.clone())),
        ControlFlow::Break(()) => {
            parser.expected_ref("a smaller operand before this operator", parser.peek_token_ref())
        }
    }
}

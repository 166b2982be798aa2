//! `CREATE FUNCTION`, as Feldera and as PostgreSQL write it.

use sqlparser::ast::{self, SelectItem};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use super::{Name, Source, StatementParser, Stop, position};
use crate::fault::Fault;

pub(crate) struct FunctionDefinition {
    pub(crate) name: Name,
    pub(crate) parameters: Vec<(Option<Name>, ast::DataType)>,
    pub(crate) returns: ast::DataType,
    pub(crate) body: Option<ast::Expr>,
    /// Whether a NULL argument makes the result NULL.
    pub(crate) is_strict: bool,
}

/// What PostgreSQL's planner would want to know. A body here has no effects to declare.
const HINTS: [&str; 7] = ["IMMUTABLE", "STABLE", "VOLATILE", "LEAKPROOF", "PARALLEL", "SAFE", "UNSAFE"];

impl StatementParser<'_> {
    pub(super) fn function(&mut self) -> Result<FunctionDefinition, Stop> {
        let name = self.relation_name()?;
        let parameters = match self.parser.consume_tokens(&[Token::LParen, Token::RParen]) {
            true => Vec::new(),
            false => self.parenthesized(Self::parameter)?.unwrap_or_default(),
        };
        self.parser.expect_keyword_is(Keyword::RETURNS)?;
        if self.word("TABLE") || self.word("SETOF") {
            return Err(Stop::Fault(Fault::unsupported("a function that returns rows").at(name.position)));
        }
        let returns = self.type_and_nullability()?;
        let (mut is_strict, mut is_postgres, mut body) = (false, false, None);
        loop {
            if self.word("LANGUAGE") {
                let (language, at) = self.text()?;
                if !language.eq_ignore_ascii_case("sql") {
                    return Err(Stop::Fault(
                        Fault::invalid(format!("a function's body must be SQL, not {language}")).at(at),
                    ));
                }
                is_postgres = true;
            } else if self.word("STRICT")
                || self.parser.parse_keywords(&[
                    Keyword::RETURNS,
                    Keyword::NULL,
                    Keyword::ON,
                    Keyword::NULL,
                    Keyword::INPUT,
                ])
            {
                is_strict = true;
            } else if body.is_none() && (self.word("AS") || self.word("RETURN")) {
                body = Some(self.parser.parse_expr()?);
            } else if !HINTS.into_iter().any(|hint| self.word(hint)) {
                break;
            }
        }
        let is_after_as = |span: Span| {
            self.tokens.windows(2).any(|pair| pair[1].span == span && super::source::is_as(&pair[0].token))
        };
        let body = match body {
            Some(ast::Expr::Value(quoted)) if is_postgres && is_after_as(quoted.span) => Some(
                quoted_body(&quoted.value.into_string().unwrap_or_default(), quoted.span)
                    .map_err(Stop::Fault)?,
            ),
            Some(ast::Expr::Value(ast::ValueWithSpan {
                value: ast::Value::DollarQuotedString(text),
                span,
            })) if is_after_as(span) => Some(quoted_body(&text.value, span).map_err(Stop::Fault)?),
            other => other,
        };
        Ok(FunctionDefinition { name, parameters, returns, body, is_strict })
    }

    fn parameter(&mut self) -> Result<(Option<Name>, ast::DataType), Stop> {
        let unnamed = self.parser.maybe_parse(|parser| {
            let data_type = super::dialect::data_type(parser)?;
            match parser.peek_token() {
                next if matches!(next.token, Token::Comma | Token::RParen) => Ok(data_type),
                next => parser.expected("a comma or )", next),
            }
        })?;
        match unnamed {
            Some(data_type) => Ok((None, data_type)),
            None => Ok((Some(self.identifier()?), self.type_and_nullability()?)),
        }
    }

    /// NOT NULL promises something to the function, and changes no result.
    fn type_and_nullability(&mut self) -> Result<ast::DataType, Stop> {
        let data_type = super::dialect::data_type(&mut self.parser)?;
        let _ = self.parser.parse_keywords(&[Keyword::NOT, Keyword::NULL]) || self.word("NULL");
        Ok(data_type)
    }
}

/// The expression in `'SELECT expression'`. All of its parts are placed at the string.
fn quoted_body(text: &str, span: Span) -> Result<ast::Expr, Fault> {
    let refusal = || {
        Fault::invalid("a quoted body must be SQL of the form SELECT expression; Tidemill compiles no Rust")
            .at(position(span))
    };
    let mut faults = Vec::new();
    let source = Source::new(text, &mut faults);
    let [tokens] = source.statements().collect::<Vec<_>>()[..] else { return Err(refusal()) };
    let tokens: Vec<_> = tokens.iter().map(|token| TokenWithSpan::new(token.token.clone(), span)).collect();
    let mut parser = StatementParser::new(&tokens);
    if !faults.is_empty() || !parser.word("SELECT") {
        return Err(refusal());
    }
    match (parser.parser.parse_select_item(), parser.end()) {
        (Ok(SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. }), Ok(())) => Ok(expr),
        _ => Err(refusal()),
    }
}

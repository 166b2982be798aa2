//! Type names that hold other types: `ROW(a INT)`, `MAP<INT, TEXT>` and `INT ARRAY ARRAY`.

use sqlparser::ast::{ArrayElemTypeDef, DataType, MapBracketKind, StructBracketKind, StructField};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use crate::value::MAX_TYPE_DEPTH;

/// To be called in place of [`Parser::parse_data_type`], which a dialect cannot extend.
pub(crate) fn data_type(parser: &mut Parser<'_>) -> Result<DataType, ParserError> {
    let mut reader = TypeReader { parser, closed: 0 };
    let data_type = reader.data_type(0)?;
    reader.expect_none_closed().map(|()| data_type)
}

struct TypeReader<'a, 'b> {
    parser: &'a mut Parser<'b>,
    /// The brackets of outer maps that a `>>` has closed already.
    closed: usize,
}

impl TypeReader<'_, '_> {
    fn data_type(&mut self, mut level: usize) -> Result<DataType, ParserError> {
        self.check(level)?;
        let mut data_type = if self.parser.parse_keyword_with_tokens(Keyword::ROW, &[Token::LParen]) {
            self.row(level + 1)?
        } else if self.parser.parse_keyword_with_tokens(Keyword::MAP, &[Token::Lt]) {
            self.map(level + 1)?
        } else {
            self.parser.parse_data_type()?
        };
        while self.closed == 0 && self.array_suffix() {
            level += 1;
            self.check(level)?;
            data_type = DataType::Array(ArrayElemTypeDef::Qualified(Box::new(data_type), None));
        }
        Ok(data_type)
    }

    fn array_suffix(&mut self) -> bool {
        self.parser.parse_keyword(Keyword::ARRAY)
            || self.parser.consume_tokens(&[Token::LBracket, Token::RBracket])
    }

    fn row(&mut self, level: usize) -> Result<DataType, ParserError> {
        let mut fields = Vec::new();
        while fields.is_empty() || self.parser.consume_token(&Token::Comma) {
            let field_name = Some(self.parser.parse_identifier()?);
            fields.push(StructField { field_name, field_type: self.data_type(level)?, options: None });
            self.expect_none_closed()?;
            // Any field may be NULL here.
            let _ = self.parser.parse_keywords(&[Keyword::NOT, Keyword::NULL])
                || self.parser.parse_keyword(Keyword::NULL);
        }
        self.parser.expect_token(&Token::RParen)?;
        Ok(DataType::Struct(fields, StructBracketKind::Parentheses))
    }

    fn map(&mut self, level: usize) -> Result<DataType, ParserError> {
        let key = self.data_type(level)?;
        self.expect_none_closed()?;
        self.parser.expect_token(&Token::Comma)?;
        let value = self.data_type(level)?;
        if self.closed == 0 {
            let next = self.parser.next_token();
            let marks = next.token.to_string();
            if marks.contains(|mark| mark != '>') {
                return self.parser.expected(">", next);
            }
            self.closed = marks.len();
        }
        self.closed -= 1;
        Ok(DataType::Map(Box::new(key), Box::new(value), MapBracketKind::AngleBrackets))
    }

    fn expect_none_closed(&self) -> Result<(), ParserError> {
        match self.closed {
            0 => Ok(()),
            _ => self.parser.expected_ref("one > for each MAP", self.parser.get_current_token()),
        }
    }

    fn check(&self, level: usize) -> Result<(), ParserError> {
        if level <= MAX_TYPE_DEPTH {
            return Ok(());
        }
        let place = self.parser.peek_token_ref().span.start;
        Err(ParserError::ParserError(format!("a type may nest {MAX_TYPE_DEPTH} deep{place}")))
    }
}

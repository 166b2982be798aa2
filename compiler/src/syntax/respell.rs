//! Rewrites the few spellings that sqlparser has no hook for into ones that it reads.

use datafusion_sql::sqlparser::keywords::Keyword;
use datafusion_sql::sqlparser::tokenizer::{Token, TokenWithSpan};

pub(super) fn respelt(tokens: &[TokenWithSpan]) -> Vec<TokenWithSpan> {
    let token = |place: usize| tokens.get(place).map_or(&Token::EOF, |token| &token.token);
    let keyword =
        |place: usize| if let Token::Word(word) = token(place) { word.keyword } else { Keyword::NoKeyword };
    let (mut written, mut place) = (Vec::with_capacity(tokens.len()), 0);
    while let Some(current) = tokens.get(place) {
        let mut write = |token: Token| written.push(TokenWithSpan::new(token, current.span));
        let is_table_argument = |place: usize| {
            keyword(place) == Keyword::TABLE
                && place >= 2
                && (*token(place - 1) == Token::RArrow
                    || *token(place - 1) == Token::LParen && is_window(token(place - 2)))
        };
        place += match [0, 1, 2].map(|ahead| keyword(place + ahead)) {
            [Keyword::LEFT, Keyword::ASOF, Keyword::JOIN] | [Keyword::ASOF, Keyword::LEFT, Keyword::JOIN] => {
                write(Token::make_keyword("ASOF"));
                2
            }
            _ if is_table_argument(place) => 1,
            // SESSION(TABLE t PARTITION BY k, ...)
            [Keyword::PARTITION, Keyword::BY, _] if place >= 2 && is_table_argument(place - 2) => {
                [Token::Comma, Token::make_word("key", Some('"')), Token::RArrow].into_iter().for_each(write);
                2
            }
            _ => {
                write(current.token.clone());
                1
            }
        };
    }
    written
}

fn is_window(token: &Token) -> bool {
    matches!(token, Token::Word(word) if ["tumble", "hop", "session"].contains(&word.value.to_lowercase().as_str()))
}

//! Rewrites the few spellings that sqlparser has no hook for into ones that it reads.

use std::collections::HashMap;

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

const SET_OPERATORS: [Keyword; 4] = [Keyword::UNION, Keyword::INTERSECT, Keyword::EXCEPT, Keyword::MINUS];

pub(super) fn respelt(tokens: &[TokenWithSpan]) -> Vec<TokenWithSpan> {
    let token = |place: usize| tokens.get(place).map_or(&Token::EOF, |token| &token.token);
    let keyword =
        |place: usize| if let Token::Word(word) = token(place) { word.keyword } else { Keyword::NoKeyword };
    let closers = closers(tokens);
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
            // In an expression, `((SELECT ...) UNION ...)` is not taken for a query unless WITH comes first.
            _ if closers.contains_key(&place)
                && closers.get(&(place + 1)).is_some_and(|end| SET_OPERATORS.contains(&keyword(end + 1))) =>
            {
                let (word, unused) = (Token::make_keyword, Token::make_word("", Some('"')));
                [
                    Token::LParen,
                    word("WITH"),
                    unused,
                    word("AS"),
                    Token::LParen,
                    word("VALUES"),
                    Token::LParen,
                    word("NULL"),
                    Token::RParen,
                    Token::RParen,
                ]
                .into_iter()
                .for_each(write);
                1
            }
            _ => {
                write(current.token.clone());
                1
            }
        };
    }
    written
}

/// The place of the closing parenthesis for each opening one.
fn closers(tokens: &[TokenWithSpan]) -> HashMap<usize, usize> {
    let (mut open, mut closers) = (Vec::new(), HashMap::new());
    for (place, token) in tokens.iter().enumerate() {
        match token.token {
            Token::LParen => open.push(place),
            Token::RParen => closers.extend(open.pop().map(|opener| (opener, place))),
            _ => {}
        }
    }
    closers
}

fn is_window(token: &Token) -> bool {
    matches!(token, Token::Word(word) if ["tumble", "hop", "session"].contains(&word.value.to_lowercase().as_str()))
}

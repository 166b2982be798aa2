//! Reads the chunks of `POST /egress/{relation}`.

use reqwest::Response;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::{Change, Error, ErrorBody};

#[derive(Debug)]
pub struct ChangeFeed {
    response: Response,
    unread: Vec<u8>,
}

/// A heartbeat has neither member.
#[derive(Deserialize)]
struct Chunk<Row> {
    json_data: Option<Vec<Change<Row>>>,
    error: Option<Box<ErrorBody>>,
}

impl ChangeFeed {
    pub(crate) fn new(response: Response) -> Self {
        Self { response, unread: Vec::new() }
    }

    /// Waits for changes. A large step comes in several parts. `None` once the pipeline has stopped.
    pub async fn next<Row: DeserializeOwned>(&mut self) -> Result<Option<Vec<Change<Row>>>, Error> {
        while let Some(line) = self.next_line().await? {
            match serde_json::from_slice(&line)? {
                Chunk { error: Some(error), .. } => return Err(Error::Api(error)),
                Chunk { json_data: Some(changes), .. } => return Ok(Some(changes)),
                Chunk { .. } => {}
            }
        }
        Ok(None)
    }

    async fn next_line(&mut self) -> Result<Option<Vec<u8>>, Error> {
        let mut searched = 0;
        loop {
            if let Some(end) = self.unread[searched..].iter().position(|byte| *byte == b'\n') {
                return Ok(Some(self.unread.drain(..=searched + end).collect()));
            }
            searched = self.unread.len();
            let Some(bytes) = self.response.chunk().await? else { return Ok(None) };
            self.unread.extend_from_slice(&bytes);
        }
    }
}

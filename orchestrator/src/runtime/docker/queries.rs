//! Questions to an engine, whose answers are read leniently.
//!
//! bollard refuses a whole answer for one value that its models do not list, such as Podman's
//! container state `stopped`. Here such a field reads as absent, so it cannot stop a clean-up.

use std::time::Duration;

use bollard::errors::Error;
use http_body_util::{BodyExt, Limited};
use hyper::Request;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

use super::connection::Connection;

pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);

/// A listed container takes about 2 KB.
const MAX_ANSWER_BYTES: usize = 64 << 20;

/// An object with more unreadable fields than this is something else than was asked for.
const MAX_DROPPED_FIELDS: usize = 200;

impl Connection {
    /// One object. `path` must be safe to put into a URL.
    pub async fn inspect<T: DeserializeOwned>(&self, path: &str) -> Result<T, Error> {
        Ok(lenient(self.get(path).await?)?)
    }

    /// The objects that match all `filters`, whatever their state.
    pub async fn list<T: DeserializeOwned>(
        &self,
        path: &str,
        filters: &[(&str, &str)],
    ) -> Result<Vec<T>, Error> {
        let filters: Value = filters
            .iter()
            .map(|&(name, value)| (name, [value]))
            .collect();
        let query = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("all", "true"), ("filters", &filters.to_string())])
            .finish();
        let answer = self.get(&format!("{path}?{query}")).await?;
        // Go writes an empty list as `null`.
        let objects: Option<Vec<Value>> = serde_json::from_value(answer)?;
        let objects = objects.into_iter().flatten().map(lenient);
        Ok(objects.collect::<Result<_, _>>()?)
    }

    async fn get(&self, path: &str) -> Result<Value, Error> {
        let request = Request::get(path).body(bollard::body_full(bytes::Bytes::new()))?;
        let exchange = async {
            let (head, body) = self.send(request).await?.into_parts();
            let body = Limited::new(body, MAX_ANSWER_BYTES).collect().await;
            Ok::<_, Error>((head.status, body.map_err(std::io::Error::other)?.to_bytes()))
        };
        let answer = tokio::time::timeout(REQUEST_TIMEOUT, exchange).await;
        let (status, body) = answer.map_err(|_| Error::RequestTimeoutError)??;
        let json = serde_json::from_slice::<Value>(&body);
        if status.is_success() {
            return Ok(json?);
        }
        let message = json
            .ok()
            .and_then(|json| json["message"].as_str().map(String::from));
        Err(Error::DockerResponseServerError {
            status_code: status.as_u16(),
            message: message.unwrap_or_else(|| String::from_utf8_lossy(&body).trim().into()),
        })
    }
}

/// Tells the engine's word that there is no such thing from a request that failed.
pub fn found<T>(answer: Result<T, Error>) -> Result<Option<T>, Error> {
    match answer {
        Err(Error::DockerResponseServerError {
            status_code: 404, ..
        }) => Ok(None),
        answer => answer.map(Some),
    }
}

/// Reads `object`, leaving out each field that does not fit `T`.
fn lenient<T: DeserializeOwned>(mut object: Value) -> serde_json::Result<T> {
    for _ in 0..MAX_DROPPED_FIELDS {
        match serde_path_to_error::deserialize(&object) {
            Ok(read) => return Ok(read),
            Err(error) => {
                if !drop_field(&mut object, &error.path().iter().collect::<Vec<_>>()) {
                    return Err(error.into_inner());
                }
            }
        }
    }
    serde_json::from_value(object)
}

/// Removes the innermost field on `path`, and says whether there was one.
fn drop_field(value: &mut Value, path: &[&Segment]) -> bool {
    match (value, path) {
        (Value::Object(fields), [Segment::Map { key }, rest @ ..]) => {
            fields
                .get_mut(key)
                .is_some_and(|field| drop_field(field, rest))
                || fields.remove(key).is_some()
        }
        (Value::Array(items), [Segment::Seq { index }, rest @ ..]) => items
            .get_mut(*index)
            .is_some_and(|item| drop_field(item, rest)),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use bollard::models::ContainerSummary;
    use serde_json::json;

    use super::*;

    #[test]
    fn unknown_states_and_fields_of_another_type_leave_the_rest_readable() {
        let container: ContainerSummary = lenient(json!({
            "Id": "a",
            "State": "stopped",
            "Created": "yesterday",
            "Ports": [{"PrivatePort": 1, "Type": "quic"}, {"Type": "tcp"}],
            "Mounts": [7],
            "Labels": {"panini.run": "b", "odd": 1},
        }))
        .unwrap();
        assert_eq!(
            (container.id.as_deref(), container.state),
            (Some("a"), None)
        );
        assert_eq!(container.labels.unwrap()["panini.run"], "b");
        assert!(lenient::<ContainerSummary>(json!("a")).is_err());
    }
}

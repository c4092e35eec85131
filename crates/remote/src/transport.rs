//! Sending one request, and judging its reply.
//!
//! `object_store` is given only whole replies to the range that it asked for. Anything else becomes
//! a [`FetchError`] here, which says what may help.

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use http::header::{
    ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, DATE, ETAG, LAST_MODIFIED,
    LOCATION, RANGE, RETRY_AFTER,
};
use http::{HeaderMap, HeaderValue, StatusCode};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use quadrille_format::page::PAGE_SIZE;
use quadrille_reader::Traffic;
use reqwest::{Client, Response};
use rustls::{ClientConfig, RootCertStore};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio::time::{Instant, timeout, timeout_at};
use url::{Host, Url};

use crate::error::{FetchError, Remedy};

/// A reply has stalled if this passes before its head comes, or the next page of its body.
pub const STALL: Duration = Duration::from_secs(10);
/// The most that is read of a reply with credentials or an error in it.
const MAX_DOCUMENT_BYTES: usize = 1 << 16;

/// Makes a transport for each server that a store talks to.
#[derive(Debug)]
pub struct Connector(pub Traffic);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Transport { client: OnceLock::new(), traffic: self.0.clone() }))
    }
}

#[derive(Debug)]
struct Transport {
    /// Made for the first request, whose URL says whether certificates must be loaded.
    client: OnceLock<Result<Client, FetchError>>,
    traffic: Traffic,
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        self.exchange(request).await.map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))
    }
}

impl Transport {
    async fn exchange(&self, request: HttpRequest) -> Result<HttpResponse, FetchError> {
        let (head, body) = request.into_parts();
        let url = Url::parse(&head.uri.to_string())
            .map_err(|error| FetchError::cause_of("the server's address is not valid", &error))?;
        let client = self.client.get_or_init(|| client_for(&url)).clone()?;
        let asked = header(&head.headers, RANGE.as_str())
            .and_then(|text| parse_range(text.strip_prefix("bytes=")?));
        let mut request = client.request(head.method, url).headers(head.headers);
        if let Some(bytes) = body.as_bytes().filter(|bytes| !bytes.is_empty()) {
            request = request.body(bytes.clone());
        }
        // A range counts the bytes after any compression (RFC 9110, section 14.1.2).
        let sent = request.header(ACCEPT_ENCODING, "identity").send();
        let mut reply = timeout(STALL, sent).await.map_err(|_| stalled())?.map_err(broken)?;
        if !reply.status().is_success() {
            return Err(refusal(reply).await);
        }
        let mut bytes = Vec::new();
        match asked {
            Some(asked) => self.read_range(reply, asked).await,
            None => read_body(&mut reply, MAX_DOCUMENT_BYTES, &mut bytes, &|_| ())
                .await
                .map(|()| HttpResponse::new(bytes.into())),
        }
    }

    async fn read_range(
        &self,
        mut reply: Response,
        asked: Range<u64>,
    ) -> Result<HttpResponse, FetchError> {
        let unfit = |message| Err(FetchError::new(ErrorKind::Unsupported, message));
        let coding = header(reply.headers(), CONTENT_ENCODING.as_str());
        if coding.is_some_and(|coding| !["", "identity"].contains(&&*coding.to_ascii_lowercase())) {
            return unfit("the server compresses the file; it must be served as it is");
        }
        if reply.status() != StatusCode::PARTIAL_CONTENT {
            return unfit("the server ignores range requests; download the file, or use another");
        }
        let described = header(reply.headers(), CONTENT_RANGE.as_str()).and_then(|text| {
            let (range, size) = text.split_once(' ')?.1.split_once('/')?;
            Some((parse_range(range)?, size.parse::<u64>().ok()?))
        });
        let Some((given, size)) = described else {
            return unfit("the server's reply does not give its range and the file's size");
        };
        if given.start != asked.start || given.end > asked.end.min(size) {
            return unfit("the server answers with another range than it was asked for");
        }

        let (len, mut bytes) = ((given.end - given.start) as usize, Vec::new());
        let count = |bytes| self.traffic.count_received(bytes);
        // A server may send only a part of a range (RFC 9110, section 15.3.7).
        let is_whole = |bytes: &[u8]| given.start + bytes.len() as u64 == asked.end.min(size);
        match read_body(&mut reply, len, &mut bytes, &count).await {
            Ok(()) if is_whole(&bytes) => {}
            Ok(()) => {
                let message = "the server's reply was cut short";
                let error = FetchError::new(ErrorKind::UnexpectedEof, message);
                return Err(error.with(Remedy::Resume(bytes)));
            }
            Err(error) if error.remedy == Remedy::Nothing || is_whole(&bytes) => return Err(error),
            Err(error) => return Err(error.with(Remedy::Resume(bytes))),
        }
        let range = format!("bytes {}-{}/{size}", given.start, given.end - 1);
        let mut response = HttpResponse::new(bytes.into());
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        response.headers_mut().insert(CONTENT_LENGTH, len.into());
        response
            .headers_mut()
            .extend(HeaderValue::from_str(&range).map(|value| (CONTENT_RANGE, value)));
        // Either tells two versions of the file apart, and `object_store` parses no ETag.
        let mut validators =
            [ETAG, LAST_MODIFIED].into_iter().filter_map(|name| reply.headers().get(name));
        let validator = validators.find(|value| value.to_str().is_ok());
        response.headers_mut().extend(validator.map(|value| (ETAG, value.clone())));
        Ok(response)
    }
}

fn client_for(url: &Url) -> Result<Client, FetchError> {
    let no_tls = |error: rustls::Error| FetchError::cause_of("cannot set up TLS", &error);
    // The provider is given here, since installing a default one would change the whole process.
    // That of `ring` lacks post-quantum key exchange, but builds in a fraction of the other's time.
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = ClientConfig::builder_with_provider(provider);
    let tls = tls.with_safe_default_protocol_versions().map_err(no_tls)?;
    let tls = match url.scheme() {
        "https" => tls.with_platform_verifier().map_err(no_tls)?,
        _ => tls.with_root_certificates(RootCertStore::empty()),
    };
    let builder = Client::builder()
        .tls_backend_preconfigured(tls.with_no_client_auth())
        .redirect(reqwest::redirect::Policy::none())
        // An idle connection may hold one of a server's few workers, which other requests wait for.
        .pool_idle_timeout(Duration::from_millis(500))
        .user_agent(concat!("quadrille/", env!("CARGO_PKG_VERSION")));
    // To a proxy, loopback would be another machine.
    let is_loopback = url.host().is_some_and(|host| match host {
        Host::Domain(name) => name == "localhost",
        Host::Ipv4(address) => address.is_loopback(),
        Host::Ipv6(address) => address.is_loopback(),
    });
    if is_loopback { builder.no_proxy() } else { builder }.build().map_err(broken)
}

fn header<'h>(headers: &'h HeaderMap, name: &str) -> Option<&'h str> {
    headers.get(name)?.to_str().ok().map(str::trim)
}

/// `first-last`, where both belong to the range.
fn parse_range(text: &str) -> Option<Range<u64>> {
    let (first, last) = text.split_once('-')?;
    Some(first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?)
        .filter(|range| !range.is_empty())
}

/// Appends the body of `reply`, which may have `most` bytes, to `out`.
async fn read_body(
    reply: &mut Response,
    most: usize,
    out: &mut Vec<u8>,
    count: &(dyn Fn(u64) + Sync),
) -> Result<(), FetchError> {
    out.reserve_exact(most);
    let mut deadline = Instant::now() + STALL;
    while let Some(chunk) =
        timeout_at(deadline, reply.chunk()).await.map_err(|_| stalled())?.map_err(broken)?
    {
        if out.len() + chunk.len() > most {
            let message = "the server sends more than it was asked for";
            return Err(FetchError::new(ErrorKind::InvalidData, message));
        }
        if (out.len() + chunk.len()) / PAGE_SIZE > out.len() / PAGE_SIZE {
            deadline = Instant::now() + STALL;
        }
        out.extend_from_slice(&chunk);
        count(chunk.len() as u64);
    }
    Ok(())
}

fn stalled() -> FetchError {
    let message = format!("the server stalled for {} s", STALL.as_secs());
    FetchError::new(ErrorKind::TimedOut, message).with(Remedy::Retry)
}

fn broken(error: reqwest::Error) -> FetchError {
    let context =
        if error.is_connect() { "cannot connect to the server" } else { "the connection failed" };
    FetchError::cause_of(context, &error.without_url()).with(Remedy::Retry)
}

/// The error that a `reply` without success stands for.
async fn refusal(mut reply: Response) -> FetchError {
    let status = reply.status();
    let mut message = format!("the server answered {status}");
    // The rest of an error from S3 can quote the credentials, so only its code is shown.
    let mut body = Vec::new();
    if read_body(&mut reply, MAX_DOCUMENT_BYTES, &mut body, &|_| ()).await.is_ok()
        && let Some(code) = error_code(&body)
    {
        message += &format!(" ({code})");
    }
    let headers = reply.headers();
    let region = header(headers, "x-amz-bucket-region").filter(|region| is_word(region));
    let target = header(headers, LOCATION.as_str()).and_then(|text| reply.url().join(text).ok());
    match (status.as_u16(), region, target) {
        (301 | 400, Some(region), _) => message += &format!("; set AWS_REGION={region}"),
        (300..400, _, Some(url)) => {
            let target = url.origin().ascii_serialization() + url.path();
            message += &format!(", a redirect to {target}; only the URL that is given is fetched");
        }
        _ => {}
    }
    let (kind, remedy) = match status.as_u16() {
        401 | 403 => (ErrorKind::PermissionDenied, Remedy::Nothing),
        404 | 410 => (ErrorKind::NotFound, Remedy::Nothing),
        416 => (ErrorKind::NotSeekable, Remedy::Nothing),
        429 | 503 => {
            (ErrorKind::ResourceBusy, Remedy::SlowDown(retry_after(headers).unwrap_or_default()))
        }
        408 | 500 | 502 | 504.. => (ErrorKind::Other, Remedy::Retry),
        _ => (ErrorKind::Other, Remedy::Nothing),
    };
    FetchError::new(kind, message).with(remedy)
}

/// How long a reply asks to wait: some seconds, or until a date on the server's clock.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let date = |text| DateTimeParser::new().parse_timestamp(text).ok();
    let asked = header(headers, RETRY_AFTER.as_str())?;
    asked.parse().map(Duration::from_secs).ok().or_else(|| {
        let now = header(headers, DATE.as_str()).and_then(date).unwrap_or_else(Timestamp::now);
        date(asked)?.duration_since(now).try_into().ok()
    })
}

fn error_code(body: &[u8]) -> Option<&str> {
    let (code, _) = str::from_utf8(body).ok()?.split_once("<Code>")?.1.split_once("</Code>")?;
    is_word(code).then_some(code)
}

fn is_word(text: &str) -> bool {
    (1..=64).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

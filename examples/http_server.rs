//! A keep-alive HTTP/1.1 server in plain blocking code, with a thread for each connection.
//!
//! `cargo run --release --example http_server -- [ADDRESS] [--seconds N]`
//!
//! It listens on 127.0.0.1:8080 unless told otherwise, until Ctrl-C or for N seconds. Try
//! `curl http://127.0.0.1:8080/`, or `curl -d hello http://127.0.0.1:8080/echo`.

use std::error::Error;
use std::io::{self, Read, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use gt::net::{Shutdown, TcpListener, TcpStream};
use httparse::Status;

/// The most bytes in a request, head and body together.
const LARGEST_REQUEST: usize = 64 * 1024;
/// How long a client may stay silent, drag out a request, or leave a response unread.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
const BAD_REQUEST: &str = "400 Bad Request";

struct Request<'a> {
    method: &'a str,
    path: &'a str,
    body: &'a [u8],
    keep_alive: bool,
    /// The bytes that it took up.
    len: usize,
}

/// The application: a status and a body for each request.
fn route<'a>(request: &Request<'a>) -> (&'static str, &'a [u8]) {
    match (request.method, request.path) {
        ("GET" | "HEAD", "/") => ("200 OK", b"Hello from gt\n"),
        ("POST", "/echo") => ("200 OK", request.body),
        _ => ("404 Not Found", b"Not found\n"),
    }
}

/// The first request in `input`, `None` if more of it is to come, or the status that refuses it.
fn parse(input: &[u8]) -> Result<Option<Request<'_>>, &'static str> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut head = httparse::Request::new(&mut headers);
    let head_len = match head.parse(input) {
        Ok(Status::Complete(len)) => len,
        Ok(Status::Partial) if input.len() < LARGEST_REQUEST => return Ok(None),
        Ok(Status::Partial) | Err(httparse::Error::TooManyHeaders) => {
            return Err("431 Request Header Fields Too Large");
        }
        Err(_) => return Err(BAD_REQUEST),
    };
    let (mut body_len, mut keep_alive) = (None, head.version == Some(1));
    for header in head.headers.iter() {
        let is = |name: &str| header.name.eq_ignore_ascii_case(name);
        let value = || String::from_utf8_lossy(header.value);
        if is("content-length") {
            if body_len.is_some() || !header.value.iter().all(u8::is_ascii_digit) {
                return Err(BAD_REQUEST);
            }
            body_len = Some(value().parse::<usize>().or(Err(BAD_REQUEST))?);
        } else if is("transfer-encoding") {
            return Err("411 Length Required");
        } else if is("connection") {
            let has = |word| value().split(',').any(|part| part.trim().eq_ignore_ascii_case(word));
            keep_alive = (keep_alive || has("keep-alive")) && !has("close");
        }
    }
    let len = head_len.saturating_add(body_len.unwrap_or(0));
    if len > LARGEST_REQUEST {
        return Err("413 Content Too Large");
    }
    let (method, path) = head.method.zip(head.path).ok_or(BAD_REQUEST)?;
    Ok(input.get(head_len..len).map(|body| Request { method, path, body, keep_alive, len }))
}

fn write_head(output: &mut Vec<u8>, status: &str, len: usize, keep_alive: bool) -> io::Result<()> {
    let connection = if keep_alive { "keep-alive" } else { "close" };
    write!(output, "HTTP/1.1 {status}\r\nContent-Type: text/plain\r\n")?;
    write!(output, "Content-Length: {len}\r\nConnection: {connection}\r\n\r\n")
}

/// Answers every whole request in `input` and removes it. Returns whether to keep the connection.
fn answer(input: &mut Vec<u8>, output: &mut Vec<u8>) -> io::Result<bool> {
    let mut used = 0;
    while let Some(request) = parse(&input[used..]).transpose() {
        let request = match request {
            Ok(request) => request,
            Err(status) => return write_head(output, status, 0, false).map(|()| false),
        };
        let (status, body) = route(&request);
        write_head(output, status, body.len(), request.keep_alive)?;
        if request.method != "HEAD" {
            output.extend_from_slice(body);
        }
        if !request.keep_alive {
            return Ok(false);
        }
        used += request.len;
    }
    input.drain(..used);
    Ok(true)
}

fn serve(mut stream: TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(IDLE_TIMEOUT))?;
    stream.set_write_timeout(Some(IDLE_TIMEOUT))?;
    let (mut input, mut output, mut chunk) = (Vec::new(), Vec::new(), [0; 2048]);
    let (mut keep_alive, mut answered_at) = (true, Instant::now());
    while answered_at.elapsed() < IDLE_TIMEOUT {
        let len = stream.read(&mut chunk)?;
        if len == 0 {
            break;
        }
        // Closing with bytes unread would reset the connection, and might lose the last response.
        if !keep_alive {
            continue;
        }
        input.extend_from_slice(&chunk[..len]);
        keep_alive = answer(&mut input, &mut output)?;
        if !output.is_empty() {
            stream.write_all(&output)?;
            output.clear();
            answered_at = Instant::now();
        }
        if !keep_alive {
            stream.shutdown(Shutdown::Write)?;
        }
    }
    Ok(())
}

fn accept_all(listener: TcpListener) {
    for stream in listener.incoming() {
        // Dropping the handle lets the thread run on. Its error concerns only that client.
        if let Err(error) = stream.and_then(|stream| gt::Builder::new().spawn(|| serve(stream))) {
            // Probably out of descriptors or memory, which connections give back as they end.
            eprintln!("cannot take a connection: {error}");
            gt::sleep(Duration::from_millis(100));
        }
    }
}

/// The address, and how long to run.
fn arguments() -> Result<(String, Duration), &'static str> {
    let (mut address, mut lifetime) = (None, Duration::MAX);
    let mut args = std::env::args_os().skip(1).map(|arg| arg.to_string_lossy().into_owned());
    while let Some(arg) = args.next() {
        if arg == "--seconds" {
            let seconds = args.next().and_then(|text| text.parse().ok());
            lifetime = Duration::from_secs(seconds.ok_or("--seconds takes a whole number")?);
        } else if arg.starts_with('-') || address.replace(arg).is_some() {
            return Err("usage: http_server [ADDRESS] [--seconds N]");
        }
    }
    Ok((address.unwrap_or_else(|| "127.0.0.1:8080".to_owned()), lifetime))
}

/// Gives a function that waits for a request to stop, for at most some time.
#[cfg(unix)]
fn listen_for_stop() -> io::Result<impl FnOnce(Duration) -> io::Result<()>> {
    use gt::signal::{self, Signal, Signals};
    let mut stop = Signals::new(&[Signal::Interrupt, Signal::Terminate])?;
    signal::dump_on_quit()?;
    Ok(move |limit| stop.wait_timeout(limit).map(drop))
}

/// Windows has no signals, and Ctrl-C ends the process at once.
#[cfg(windows)]
fn listen_for_stop() -> io::Result<impl FnOnce(Duration) -> io::Result<()>> {
    Ok(|limit| {
        gt::sleep(limit);
        Ok(())
    })
}

fn run() -> Result<(), Box<dyn Error>> {
    let (address, lifetime) = arguments()?;
    let listener = TcpListener::bind(&address)
        .map_err(|error| format!("cannot listen on {address:?}: {error}"))?;
    let await_stop = listen_for_stop()?;
    let runtime = gt::Runtime::builder().build()?;
    println!("Listening on http://{}/", listener.local_addr()?);
    println!(
        "Ctrl-C stops the server{}",
        if cfg!(unix) { ", and Ctrl-\\ lists its threads" } else { "" }
    );
    runtime.spawn(|| accept_all(listener));

    await_stop(lifetime)?;
    let stats = runtime.stats();
    // Each thread unwinds from its accept, read or write, and so closes its socket.
    runtime.shutdown_timeout(Duration::from_secs(5))?;
    println!("Stopped after {} connections", stats.spawned - 1);
    Ok(())
}

fn main() -> ExitCode {
    let Err(error) = run() else { return ExitCode::SUCCESS };
    eprintln!("{error}");
    ExitCode::FAILURE
}

#[test]
fn each_input_gets_its_statuses() {
    let check = |input: &str, expected: &[&str]| {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        gt::spawn(move || serve(listener.accept()?.0));
        client.write_all(input.as_bytes()).unwrap();
        client.shutdown(Shutdown::Write).unwrap();
        let output = io::read_to_string(client).unwrap();
        let statuses: Vec<_> = output.split("HTTP/1.1 ").skip(1).map(|rest| &rest[..3]).collect();
        assert_eq!(statuses, expected, "{input:.80}");
    };
    let get = "GET / HTTP/1.1\r\n\r\n";
    let post = |rest: &str| format!("POST /echo HTTP/1.1\r\nContent-Length: {rest}{get}");
    check(&get.repeat(500), &["200"; 500]);
    check(&format!("GET /missing HTTP/1.0\r\n\r\n{get}"), &["404"]);
    check(&format!("{get}not http\r\n\r\n{get}"), &["200", "400"]);
    check(&post(&format!("5000\r\n\r\n{}", "x".repeat(5000))), &["200", "200"]);
    check(&post("0\r\nConnection: Close\r\n\r\n"), &["200"]);
    check(&post("+1\r\n\r\n"), &["400"]);
    check(&post("1\r\nContent-Length: 2\r\n\r\n"), &["400"]);
    check(&post("0\r\nTransfer-Encoding: chunked\r\n\r\n"), &["411"]);
    check(&post("18446744073709551615\r\n\r\n"), &["413"]);
    check(&format!("GET /{}", "x".repeat(2 * LARGEST_REQUEST)), &["431"]);
}

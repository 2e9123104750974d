//! HTTP clients and a server. Each client is told to use no proxy, whatever the environment says.

use std::io::{Read, Write};
use std::net::TcpStream;

use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::support::{CROWD, StdThreads, TIME_LIMIT, assert_parks, crowd, green_test};
use crate::web_server;

#[green_test]
fn ureq_parks_under_rustls() {
    assert_parks(StdThreads::Os, || {
        let (address, certificate) = web_server::tls();
        let roots = RootCerts::new_with_certs(&[Certificate::from_pem(&certificate).unwrap()]);
        let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(web_server::crypto());
        let tls = tls.root_certs(roots).build();
        let agent = ureq::Agent::config_builder().proxy(None).tls_config(tls).build().new_agent();
        let get = |index| {
            let mut response = agent.get(format!("https://{address}/{index}")).call().unwrap();
            response.body_mut().read_to_string().unwrap().parse().unwrap()
        };
        crowd(get, || ());
    });
}

#[green_test]
fn the_shared_libcurl_parks() {
    assert!(!curl::Version::get().vendored(), "the curl crate built a libcurl of its own");
    assert_parks(StdThreads::Os, || {
        let address = web_server::plain();
        let get = |index| {
            let (mut easy, mut body) = (curl::easy::Easy::new(), Vec::new());
            easy.url(&format!("http://{address}/{index}")).unwrap();
            easy.proxy("").unwrap();
            let mut transfer = easy.transfer();
            transfer.write_function(|bytes| Ok(body.write(bytes).unwrap())).unwrap();
            transfer.perform().unwrap();
            drop(transfer);
            String::from_utf8(body).unwrap().parse().unwrap()
        };
        crowd(get, || ());
    });
}

fn reqwest_parks(std_threads: StdThreads) {
    assert_parks(std_threads, || {
        let address = web_server::plain();
        let client = reqwest::blocking::Client::builder().no_proxy().timeout(TIME_LIMIT);
        let client = client.build().unwrap();
        let get = |index| {
            let response = client.get(format!("http://{address}/{index}")).send().unwrap();
            response.text().unwrap().parse().unwrap()
        };
        crowd(get, || ());
    });
}

#[green_test]
fn reqwest_parks_while_its_own_thread_works() {
    reqwest_parks(StdThreads::Os);
}

#[green_test]
fn reqwest_parks_with_its_own_thread_adopted() {
    reqwest_parks(StdThreads::Adopted);
}

#[green_test]
fn tiny_http_serves_each_connection_on_an_adopted_thread() {
    assert_parks(StdThreads::Adopted, || {
        let server = tiny_http::Server::http(web_server::LOOPBACK).unwrap();
        let address = server.server_addr().to_ip().unwrap();
        // One at a time: in a burst, its pool can queue a connection behind one that stays open.
        let ask = |index| {
            let mut client = TcpStream::connect(address).unwrap();
            write!(client, "GET /{index} HTTP/1.1\r\nHost: gt\r\n\r\n").unwrap();
            (client, server.recv().unwrap())
        };
        let open: Vec<_> = (0..CROWD).map(ask).collect();
        for (index, (mut client, request)) in open.into_iter().enumerate() {
            let response = tiny_http::Response::from_string(request.url());
            request.respond(response).unwrap();
            client.shutdown(std::net::Shutdown::Write).unwrap();
            let mut text = String::new();
            client.read_to_string(&mut text).unwrap();
            assert!(text.ends_with(&format!("\r\n\r\n/{index}")), "{text}");
        }
    });
}

//! OpenSSL's names for versions and ciphers, as far as rustls has them.
//!
//! To allow something that rustls lacks is harmless, so such a name is passed over. To forbid
//! something in words that are not understood here is an error, since it might stay allowed.

use rustls::crypto::CryptoProvider;
use rustls::crypto::ring::{self, cipher_suite as suite};
use rustls::version::{TLS12, TLS13};
use rustls::{SupportedCipherSuite, SupportedProtocolVersion};

use crate::config::Config;

type Named = (&'static str, SupportedCipherSuite);

static TLS13_SUITES: [Named; 3] = [
    ("TLS_AES_256_GCM_SHA384", suite::TLS13_AES_256_GCM_SHA384),
    ("TLS_AES_128_GCM_SHA256", suite::TLS13_AES_128_GCM_SHA256),
    ("TLS_CHACHA20_POLY1305_SHA256", suite::TLS13_CHACHA20_POLY1305_SHA256),
];

static TLS12_SUITES: [Named; 6] = [
    ("ECDHE-ECDSA-AES256-GCM-SHA384", suite::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384),
    ("ECDHE-ECDSA-AES128-GCM-SHA256", suite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256),
    ("ECDHE-ECDSA-CHACHA20-POLY1305", suite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256),
    ("ECDHE-RSA-AES256-GCM-SHA384", suite::TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384),
    ("ECDHE-RSA-AES128-GCM-SHA256", suite::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256),
    ("ECDHE-RSA-CHACHA20-POLY1305", suite::TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256),
];

/// OpenSSL's classes that hold all of those, and some that hold none.
const STRONG: &[&str] = &["ALL", "DEFAULT", "HIGH"];
const WEAK: &[&str] = &[
    "MEDIUM", "LOW", "EXP", "EXPORT", "NULL", "aNULL", "eNULL", "ADH", "DSS", "PSK", "SRP", "kRSA",
    "MD5", "SHA1", "RC4", "DES", "3DES", "CAMELLIA", "SSLv3",
];

pub fn versions(config: &Config) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let mut versions = Vec::new();
    for name in config.tls_protocols.as_deref().unwrap_or("TLSv1.2 TLSv1.3").split_whitespace() {
        match &*name.to_ascii_lowercase() {
            "tlsv1" | "tlsv1.1" => log::warn!("{name} is not supported, and stays off"),
            "tlsv1.2" => versions.push(&TLS12),
            "tlsv1.3" => versions.push(&TLS13),
            _ => return Err(format!("tls-protocols: '{name}' is not a version of TLS")),
        }
    }
    if versions.is_empty() {
        return Err("tls-protocols must allow TLSv1.2 or TLSv1.3".into());
    }
    Ok(versions)
}

#[allow(deprecated, reason = "ring has no post-quantum key exchange, and nor has OpenSSL 3.0")]
pub fn provider(config: &Config) -> Result<CryptoProvider, String> {
    let newer = choose(&TLS13_SUITES, config.tls_ciphersuites.as_deref().unwrap_or("ALL"))
        .map_err(|cause| format!("tls-ciphersuites: {cause}"))?;
    let older = choose(&TLS12_SUITES, config.tls_ciphers.as_deref().unwrap_or("ALL"))
        .map_err(|cause| format!("tls-ciphers: {cause}"))?;
    let cipher_suites = newer.iter().chain(&older).map(|(_, suite)| *suite).collect();
    Ok(CryptoProvider { cipher_suites, ..ring::default_provider() })
}

/// The suites that a list such as `HIGH:!aNULL` allows, in its order.
fn choose(known: &[Named], list: &str) -> Result<Vec<Named>, String> {
    let (mut chosen, mut forbidden) = (Vec::new(), Vec::new());
    for word in list.split([':', ',', ' ']) {
        match word.strip_prefix(['!', '-']) {
            Some(class) if WEAK.contains(&class) => {}
            Some(name) if known.iter().any(|named| named.0 == name) => forbidden.push(name),
            _ if word.starts_with(['!', '-', '@']) => {
                return Err(format!("'{word}' is not supported; list the ciphers by name"));
            }
            _ => chosen
                .extend(known.iter().filter(|named| named.0 == word || STRONG.contains(&word))),
        }
    }
    chosen.retain(|named: &Named| !forbidden.contains(&named.0));
    if chosen.is_empty() { Err("no supported cipher is named".into()) } else { Ok(chosen) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_never_allows_more_than_it_says() {
        let count = |list| choose(&TLS12_SUITES, list).map(|chosen| chosen.len()).ok();
        assert_eq!(count("DEFAULT:!MEDIUM"), Some(6));
        assert_eq!(count("!ECDHE-RSA-AES128-GCM-SHA256:HIGH"), Some(5));
        assert_eq!(count("AES128-SHA:ECDHE-RSA-AES256-GCM-SHA384"), Some(1));
        for refused in ["HIGH:!AES128", "HIGH:@SECLEVEL=4", "AES128-SHA"] {
            assert_eq!(count(refused), None, "{refused}");
        }
    }
}

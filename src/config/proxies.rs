//! `trusted_proxies`: the peers whose word about the caller counts.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;
use ipnet::IpNet;

use super::ConfigError;
use super::document::{Table, Value};

#[derive(Debug, Default)]
pub(crate) struct TrustedProxies(Vec<IpNet>);

impl TrustedProxies {
    pub(super) fn read(root: &Table<'_>) -> Result<Self, ConfigError> {
        let read = |value: Value<'_>| {
            let text = value.text()?;
            let network = text
                .parse()
                .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| value.must("be an address or a network, such as \"10.0.0.0/8\""))
        };
        let networks = root.list("trusted_proxies").into_iter().map(read);
        networks.collect::<Result<_, _>>().map(Self)
    }

    /// Where a request came from, given the `connection` that it arrived on.
    pub(crate) fn caller(&self, connection: Peer, headers: &HeaderMap) -> Peer {
        let is_trusted = |address: Option<IpAddr>| {
            address.is_some_and(|it| self.0.iter().any(|net| net.contains(&it)))
        };
        let address = connection.address.map(|address| address.to_canonical());
        let mut peer = Peer {
            address,
            ..connection
        };
        if !is_trusted(peer.address) {
            return peer;
        }
        // Each proxy adds to the end, and whatever comes before a stranger is that stranger's word.
        let last_first = |name| {
            let lines = headers.get_all(name).iter().rev();
            lines
                .flat_map(|line| line.to_str().unwrap_or_default().rsplit(','))
                .map(str::trim)
        };
        let mut schemes = last_first("x-forwarded-proto");
        let mut scheme = schemes.next();
        for (index, hop) in last_first("x-forwarded-for").enumerate() {
            let address = hop
                .parse()
                .or_else(|_| hop.parse().map(|it: SocketAddr| it.ip()));
            peer.address = address.ok().map(|it: IpAddr| it.to_canonical());
            if index > 0 {
                scheme = schemes.next().or(scheme);
            }
            if !is_trusted(peer.address) {
                break;
            }
        }
        peer.is_secure = scheme.map_or(peer.is_secure, |it| it.eq_ignore_ascii_case("https"));
        peer
    }
}

/// Where a request comes from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Peer {
    /// `None` if it is not known.
    pub(crate) address: Option<IpAddr>,
    /// Whether the caller used TLS.
    pub(crate) is_secure: bool,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_trusted_proxies_added_counts() {
        let proxies = TrustedProxies(vec!["10.0.0.0/8".parse().unwrap()]);
        for (sender, hops, schemes, address, is_secure) in [
            ("192.0.2.9", "198.51.100.1", "https", "192.0.2.9", false),
            ("10.0.0.1", "198.51.100.1", "https", "198.51.100.1", true),
            (
                "::ffff:10.0.0.1",
                "[2001:db8::1]:4711",
                "HTTPS",
                "2001:db8::1",
                true,
            ),
            (
                "10.0.0.1",
                "10.9.9.9, 198.51.100.1",
                "https, http",
                "198.51.100.1",
                false,
            ),
            (
                "10.0.0.1",
                "198.51.100.1, 10.0.0.2",
                "https, http",
                "198.51.100.1",
                true,
            ),
            ("10.0.0.1", "198.51.100.1, unknown", "http", "", false),
        ] {
            let headers = [("x-forwarded-for", hops), ("x-forwarded-proto", schemes)];
            let headers =
                headers.map(|(name, text)| (name.parse().unwrap(), text.parse().unwrap()));
            let connection = Peer {
                address: sender.parse().ok(),
                is_secure: false,
            };
            let address = address.parse().ok();
            assert_eq!(
                proxies.caller(connection, &HeaderMap::from_iter(headers)),
                Peer { address, is_secure },
                "{hops}"
            );
        }
    }
}

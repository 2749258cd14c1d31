use std::fs;

use tempfile::TempDir;

use super::*;

#[test]
fn every_example_loads() {
    let examples = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("config")).unwrap();
    let routes: Vec<_> = examples
        .map(|entry| Config::load_offline(&entry.unwrap().path()).unwrap().routes)
        .collect();
    assert!(routes.len() >= 3 && routes.iter().all(|routes| !routes.is_empty()));
}

#[test]
fn the_production_example_shows_the_default_limits() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("config/production.toml");
    let defaults = parse(&format!("admin_listen = \"127.0.0.1:1\"\n{BASE}")).unwrap();
    assert_eq!(Config::load_offline(&path).unwrap().limits, defaults.limits);
}

#[test]
fn a_host_tells_the_cloud_with_the_longest_domain_and_the_bucket() {
    let config = with("[clouds.inner]\ndialect = 'obs'\ndomains = ['OBS.cos.test.']");
    let find = |host| (config.cloud_for_host(host)).map(|(cloud, it)| (cloud.name.as_str(), it));
    assert_eq!(find("cos.test"), Some(("tencent", None)));
    assert_eq!(find("a.b.COS.test.:80"), Some(("tencent", Some("a.b"))));
    assert_eq!(find("obs.cos.test"), Some(("inner", None)));
    assert_eq!(find("b.obs.cos.test"), Some(("inner", Some("b"))));
    assert_eq!(find("jobs.cos.test"), Some(("tencent", Some("jobs"))));
    for host in ["xcos.test", "cos.test.other", "test", "", "[::1]:80", "é:"] {
        assert_eq!(find(host), None, "{host}");
    }
}

#[test]
fn the_first_matching_route_wins_and_its_rename_can_be_undone() {
    let config = with(
        "[[routes]]\nfrom = 'tencent'\nto = 'ceph'\nbucket = 'logs-*'\nrename = '*-archive'
         [[routes]]\nfrom = 'tencent'\nto = 'ceph'\nbucket = 'one'\nrename = 'other'
         [[routes]]\nfrom = 'ceph'\nto = 'ceph'",
    );
    let tencent = config.cloud("tencent");
    for (bucket, index, renamed) in [
        ("logs-a-125", 0, "logs-a"),
        ("logs-a", 1, "a-archive"),
        ("one", 2, "other"),
    ] {
        let route = config.route(tencent, bucket).unwrap();
        assert_eq!((route.index, &*route.rename(bucket)), (index, renamed));
        assert_eq!(route.original_name(renamed).as_deref(), Some(bucket));
    }
    assert_eq!(config.routes[2].original_name("others"), None);
    assert!(config.route(tencent, "ones").is_none());
    assert_eq!(config.route(None, "ones").unwrap().index, 3);
    assert_eq!(config.route(None, "one").unwrap().index, 2);
}

#[test]
fn each_of_an_accounts_keys_finds_it() {
    let config = with(
        "[accounts.two.tencent]\nid = 2\naccess_key = 'NEW'\nsecret_key = 's'\nprincipal = 'p'
         extra_keys = [{ access_key = 'OLD', secret_key = 't' }]",
    );
    let tencent = config.cloud("tencent").unwrap();
    for key in ["NEW", "OLD"] {
        let holder = config.key_holder(key, None).unwrap();
        assert_eq!(holder.account.name, "two");
        assert_eq!(holder.credentials.access_key, key);
    }
    assert_eq!(config.account_by_id(tencent, "2").unwrap().index, 1);
    assert_eq!(config.account_by_principal(tencent, "p").unwrap().index, 1);
    assert!(config.key_holder("NEW", config.cloud("ceph")).is_none());
}

#[test]
fn a_stores_key_does_not_admit_a_caller() {
    assert!(with("").key_holder("CEPHKEY", None).is_none());
}

#[test]
fn a_caller_and_its_store_may_share_a_key() {
    let config = parse(&BASE.replace("CEPHKEY", "COSKEY")).unwrap();
    let holder = config.key_holder("COSKEY", None).unwrap();
    assert_eq!(holder.cloud.name, "tencent");
}

#[test]
fn a_mistake_is_named_with_its_line_and_a_way_out() {
    let cloud = "[clouds.x]\ndialect = 's3'\nregion = 'r'\n";
    let route = "[[routes]]\nfrom = 'tencent'\nto = 'ceph'\n";
    let account = "[accounts.x]\n";
    // In each case the last line is the one at fault.
    #[rustfmt::skip]
    let cases = [
        (cloud, "endpont = 'x'", "did you mean `endpoint`?"),
        (cloud, "listen = 'x'", "belongs at the top"),
        (cloud, "endpoint = 'host:80'", "https://host"),
        (cloud, "endpoint = 'http://host/bucket'", "no user name, bucket or path"),
        (cloud, "endpoint = 'http://host:99999'", "port"),
        (cloud, "endpoint = 'http://10.0.0.1'\naddressing = 'virtual-host'", "\"path\""),
        (cloud, "endpoint = 'http://host'\nca_file = 'ca'", "https://"),
        (cloud, "domains = ['COS.test']", "already a domain of tencent"),
        (cloud, "domains = ['*.s3.test']", "bare host names"),
        (cloud, "domains = ['s3.test:80']", "bare host names"),
        ("[clouds.x]\n", "dialect = 'COS'", "did you mean `cos`?"),
        ("[clouds.x]\ndialect = 'cos'\n", "enforce_with = 'policy'", "no bucket policies"),
        ("[log]\n", "format\u{a0}= 'json'", "no-break space"),
        ("", "[clouds.x]", "needs `dialect`"),
        ("[[routes]]\n", "from = 'tencnet'", "did you mean `tencent`?"),
        ("[[routes]]\nfrom = 'ceph'\n", "to = 'tencent'", "add `endpoint` to [clouds.tencent]"),
        (route, "fallback = 'tencent'", "add `endpoint`"),
        (route, "fallback = 'ceph'", "not the same cloud"),
        (route, "bucket = '*-*'", "at most one `*`"),
        (route, "bucket = 'a/b'", "only letters"),
        (route, "rename = 'one'", "would become the same one"),
        (route, "bucket = 'a'\nrename = 'b*'", "hold no `*`"),
        (route, "on_loss = 'widen'", "one of `refuse`, `narrow`"),
        (route, "map_signed_in_users = 'true'", "without quotes"),
        (account, "tencnt = { id = '2' }", "did you mean `tencent`?"),
        (account, "tencent = { id = 1 }", "id is also that of media"),
        (account, "tencent = { id = ' 2' }", "no space"),
        (account, "ceph = { id = '2', principal = '*' }", "one party"),
        (account, "ceph = { id = '2', principal = 'arn' }", "principal is also that of media"),
        (account, "ceph = { id = '2', access_key = 'K' }", "needs `secret_key`"),
        (account, "ceph = { id = '2', session_token = 'T' }", "needs `access_key`"),
        (account, "ceph = { id = '2', access_key = 'CEPHKEY', secret_key = 's' }", "access key is also"),
        (account, "ceph = { id = '2', access_key = 'K', secret_key = '' }", "not be empty"),
        (account, "ceph = { id = '2', access_key = 'K', secret_key = { env = 'NO_SUCH' } }", "NO_SUCH"),
        ("[limits]\n", "idle_timeout = 30", "\"30s\""),
        ("[limits]\n", "idle_timeout = '0s'", "at least 100ms"),
        ("[limits]\n", "header_size = '64KB'", "KiB"),
        ("[limits]\n", "buffered_body = '99999999999999GiB'", "a size from"),
        ("[limits]\n", "connections = -1", "a number from 1"),
        ("[log]\n", "format = \"C:\\logs\"", "single quotes"),
    ];
    for (context, mistake, advice) in cases {
        let text = format!("{BASE}{context}{mistake}");
        let error = parse(&text).unwrap_err().to_string();
        let place = format!("a.toml:{}: ", text.lines().count());
        assert!(error.starts_with(&place), "{mistake}: {error}");
        assert!(error.contains(advice), "{mistake}: {error}");
    }
}

#[test]
fn what_is_wrong_only_in_combination_is_refused() {
    for (before, after, advice) in [
        (
            "",
            "[clouds.x]\ndialect = 's3'\nendpoint = 'http://h'",
            "needs `region`",
        ),
        ("tls_listen = '[::]:443'\n", "", "[[certificates]]"),
        ("listen = '[::]:1'\nadmin_listen = '[::]:1'\n", "", "differ"),
        (
            "",
            "[[routes]]\nfrom = 'tencent'\nto = 'ceph'\nbucket = 'a*b-125'",
            "`tencent/*-125 -> ceph` takes all its buckets",
        ),
        (
            "",
            "[[routes]]\nfrom = 'ceph'\nto = 'ceph'
             [accounts.x]\nceph = { id = 'x', access_key = 'COSKEY', secret_key = 's' }",
            "access key is also that of media in tencent",
        ),
    ] {
        let error = parse(&format!("{before}{BASE}{after}")).unwrap_err();
        assert!(error.to_string().contains(advice), "{error}");
    }
}

#[test]
fn no_error_repeats_a_secret() {
    for line in [
        "secret_key = Hunter2",
        "secret_key = 'Hunter2",
        "secret_key = \"Hunter2\\q\"",
        "secret_key = 'Hunter2' 'Hunter2'",
        "secret_key = 'Hunter2'\nsecret_key = 'Hunter2'",
        "secret_key = 'Hunter2 '",
        "secret_key = ['Hunter2']",
        "secret_key = 2222222",
        "secret_key = { env = 'Hunter2' }",
        "secret_key = { file = 'Hunter2' }",
        "secret_key = { value = 'Hunter2' }",
        "secretkey = 'Hunter2'",
        "secret_key = 's'\nsession_token = 'Hunter2 é'",
        "secret_key = 's'\nextra_keys = ['Hunter2']",
        "secret_key = 's'\n[clouds.y]\ndialect = 'cos'\nendpoint = 'http://a:Hunter2@host'",
    ] {
        let text = format!("{BASE}[accounts.x.ceph]\nid = 'x'\naccess_key = 'K'\n{line}");
        let error = parse(&text).unwrap_err().to_string().to_lowercase();
        assert!(
            !error.contains("hunter") && !error.contains("2222"),
            "{error}"
        );
    }
    let config = parse(&BASE.replace("'s'", "'Hunter2'")).unwrap();
    assert!(!format!("{config:?}").contains("Hunter2"));
}

#[test]
fn files_saved_on_windows_load_the_same() {
    let text = BASE.replace("'COSKEY'", "{ file = 'key' }") + "[accounts.'媒体']\n";
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.into(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for encode in encodings {
        let save = |text: &str| encode(&format!("\u{feff}{}", text.replace('\n', "\r\n")));
        let folder = folder(&[("a.toml", &save(&text)), ("key", &save("FILEKEY\n"))]);
        let config = Config::load(&folder.path().join("a.toml")).unwrap();
        assert!(config.key_holder("FILEKEY", None).is_some());
        assert!(config.account("媒体").is_some());
    }
}

#[test]
fn an_unmarked_encoding_is_refused_with_its_line() {
    let folder = folder(&[("a.toml", b"# one\n# \xc3\xbd\xcc\xe5\n")]);
    let error = Config::load(&folder.path().join("a.toml")).unwrap_err();
    assert!(error.to_string().contains("line 2 is not UTF-8"), "{error}");
}

#[test]
fn an_oversized_file_is_refused() {
    let folder = folder(&[]);
    let path = folder.path().join("a.toml");
    fs::File::create(&path).unwrap().set_len(65 << 20).unwrap();
    let error = Config::load(&path).unwrap_err();
    assert!(error.to_string().contains("larger than 64 MiB"), "{error}");
}

#[test]
fn a_file_that_was_missing_is_watched_for() {
    let text = BASE.replace("'COSKEY'", "{ file = 'key' }");
    let folder = folder(&[("a.toml", text.as_bytes())]);
    let (path, sources) = (folder.path().join("a.toml"), Sources::default());
    assert!(Config::load_offline(&path).is_ok());
    assert!(Config::load_to_serve(&path, &sources).is_err());
    assert_eq!(sources.now(), sources);
    fs::write(folder.path().join("key"), "KEY").unwrap();
    assert_ne!(sources.now(), sources);
}

#[test]
fn a_large_config_finds_its_last_account_and_route() {
    let mut text = String::new();
    for n in 0..10_000 {
        text += &format!("[accounts.a{n}]\n");
        text += &format!("tencent = {{ id = 'i{n}', access_key = 'K{n}', secret_key = 's' }}\n");
    }
    for n in 0..1_000 {
        text += &format!("[[routes]]\nfrom = 'tencent'\nto = 'ceph'\nbucket = 'team{n}-*'\n");
    }
    let config = with(&text);
    let holder = config.key_holder("K9999", None).unwrap();
    assert_eq!(holder.account.name, "a9999");
    assert_eq!(config.route(None, "team999-x").unwrap().index, 1_000);
}

fn parse(text: &str) -> Result<Config, ConfigError> {
    Config::parse(text, Path::new("a.toml"))
}

fn with(more: &str) -> Config {
    parse(&format!("{BASE}{more}")).unwrap()
}

fn folder(files: &[(&str, &[u8])]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, bytes) in files {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    folder
}

const BASE: &str = "
[clouds]
tencent = { dialect = 'cos', domains = ['cos.test'] }
ceph = { dialect = 's3', endpoint = 'http://127.0.0.1:1', region = 'r' }
[accounts.media]
tencent = { id = '1', access_key = 'COSKEY', secret_key = 's' }
ceph = { id = 'main', principal = 'arn', access_key = 'CEPHKEY', secret_key = 's' }
[[routes]]
from = 'tencent'
to = 'ceph'
bucket = '*-125'
rename = '*'
";

//! No secret, token or signature reaches a log, an error or a metric.

use crate::support::{Authority, CALLER_KEY, Setup, Store, config, request, signed};

#[test]
fn nothing_secret_comes_out_whatever_goes_wrong() {
    for format in ["json", "text"] {
        let (store, setup) = (indiscreet_store(), Setup::new());
        let certificates = Authority::new().install(&setup, "s3.test");
        let private_key = std::fs::read_to_string(setup.path("s3.test.key")).unwrap();
        let text = config(&store.endpoint(), &certificates)
            .replace(
                "'json'",
                &format!("'{format}'\nlog.level = 'debug'\nlog.requests = true"),
            )
            .replace(
                "id = 'main',",
                "id = 'main', session_token = { file = 'token' },",
            );
        setup.write("token", TOKEN);
        let gateway = setup.start(&text);

        let mut secrets = vec![CALLER_KEY.1, "store-secret-51be02", TOKEN, PRESIGNED];
        secrets.extend(private_key.lines().nth(1));
        let mut shown = String::new();
        let requests = requests();
        for request in &requests {
            shown += &format!("{:?}", gateway.connect().call(request));
            let header = request
                .lines()
                .find_map(|line| line.strip_prefix("authorization: AWS "));
            secrets.extend(header.and_then(|value| value.split(':').nth(1)));
        }
        let sent = store.requests();
        let signatures = sent
            .iter()
            .filter_map(|it| it.header("authorization")?.rsplit('=').next());
        assert!(signatures.clone().count() >= 6);
        secrets.extend(signatures);

        let quoted = format!("'{}'", CALLER_KEY.1);
        for mistake in [
            CALLER_KEY.1.to_owned(),
            format!("{quoted} {quoted}"),
            format!("[{quoted}]"),
            format!("{{ env = {quoted} }}"),
            format!("{{ file = {quoted} }}"),
            "{ file = 's3.test.key' }".to_owned(),
        ] {
            gateway.reloading("failure", |setup| {
                setup.write("config.toml", &text.replace(&quoted, &mistake));
                gateway.signal("HUP");
            });
            shown += &String::from_utf8(gateway.setup.command().output().unwrap().stderr).unwrap();
        }

        shown += &(gateway.admin().get("/metrics").body + &gateway.log());
        assert!(shown.contains("request failed") && shown.contains("kept the old config"));
        for secret in secrets {
            let line = shown.lines().find(|line| line.contains(secret));
            assert_eq!(line, None, "{secret}");
        }
    }
}

fn requests() -> Vec<String> {
    let keys = [
        "fine", "denied", "quoted", "page", "redirect", "garbage", "dropped",
    ];
    let get = |key, target: &str| signed(key, "GET", target, &[]);
    let mut requests = Vec::from_iter(keys.map(|key| get(CALLER_KEY, &format!("/bucket/{key}"))));
    requests.extend([
        get(CALLER_KEY, "/bucket/denied?acl"),
        get((CALLER_KEY.0, "wrong"), "/bucket/key"),
        get(("NOBODY", "wrong"), "/bucket/key"),
    ]);
    for query in [
        "AWSAccessKeyId=CALLERKEY&Expires=1&Signature",
        "AWSAccessKeyId=CALLERKEY&Expires=9999999999&Signature",
        "X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Signature",
        "q-sign-algorithm=sha1&q-ak=CALLERKEY&q-signature",
    ] {
        requests.push(request(
            "GET",
            &format!("/bucket/key?{query}={PRESIGNED}"),
            &[],
        ));
    }
    for scheme in ["Bearer ", "", "AWS4-HMAC-SHA256 Signature=", "AWS "] {
        let header = format!("authorization: {scheme}{PRESIGNED}");
        requests.push(request("GET", "/bucket/key", &[&header]));
    }
    requests
}

/// Quotes the request, with the gateway's token and signature, as real stores do in their errors.
fn indiscreet_store() -> Store {
    Store::start(|wire, request| {
        let head = &request.head;
        let error = |message: &str| {
            format!(
                "<Error><Code>SignatureDoesNotMatch</Code><Message>{message}</Message>\
                 <CanonicalRequest>{head}</CanonicalRequest></Error>"
            )
        };
        match request.target().trim_start_matches("/bucket/") {
            "fine" => wire.reply(200, ""),
            "quoted" => wire.reply(403, &error(head)),
            "page" => wire.reply(502, &format!("<html>{head}</html>")),
            "redirect" => wire.reply(307, head),
            "garbage" => wire.send(head),
            "dropped" => Store::hang_up(),
            _ => wire.reply(403, &error("no match")),
        }
    })
}

const TOKEN: &str = "session-token-c41d77";
const PRESIGNED: &str = "0123456789abcdefpresigned";

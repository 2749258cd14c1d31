use quick_xml::Reader;
use quick_xml::events::Event;

use super::*;

#[test]
fn every_declared_or_marked_encoding_reads_the_same() {
    let document = |name: &str| {
        format!(
            "<?xml version='1.0' encoding='{name}'?>\r\n<s:A xmlns:s='x'>\r\n<s:B>中文</s:B></s:A>"
        )
    };
    let utf16 = |text: String, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    for bytes in [
        format!("\u{feff}{}", document("UTF-8")).into_bytes(),
        document("utf-16").into_bytes(),
        encoding_rs::GBK.encode(&document("GBK")).0.into_owned(),
        utf16(format!("\u{feff}{}", document("UTF-16")), u16::to_le_bytes),
        utf16(document("UTF-16BE"), u16::to_be_bytes),
    ] {
        assert_eq!(
            Element::parse(&bytes),
            Ok(Element::new("A").with(Element::leaf("B", "中文")))
        );
    }
}

#[test]
fn text_survives_writing_and_reading() {
    let element = Element::leaf("Key", " <a> & \"b\" \r\n\t\u{1} ]]> ");
    assert_eq!(
        Element::parse(element.to_document(Some("urn:x")).as_bytes()),
        Ok(element)
    );
}

#[test]
fn text_is_joined_from_its_pieces_and_dropped_beside_children() {
    let document = b"<a>1<b>x&lt;<![CDATA[&]]><!-- -->y</b>2<c/><d><e>z</e></d>3</a>";
    let expected = Element::new("a")
        .with(Element::leaf("b", "x<&y"))
        .with(Element::new("c"))
        .with(Element::new("d").with(Element::leaf("e", "z")));
    assert_eq!(Element::parse(document), Ok(expected));
}

#[test]
fn attributes_are_checked_on_every_tag() {
    let parse = |last: &str| Element::parse(format!("<a><b c='1'/><b {last}/></a>").as_bytes());
    assert!(parse("c='1'").is_ok() && parse("c='1' c='1'").is_err() && parse("c=1").is_err());
}

#[test]
fn elements_and_attributes_are_capped() {
    let parse = |max| Element::parse_at_most(b"<a><b/><c></c></a>", max).map(drop);
    assert_eq!(
        (parse(3), parse(2)),
        (Ok(()), Err(XmlError::TooManyElements(2)))
    );
    let parse = |count| {
        let attributes = String::from_iter((0..count).map(|index| format!(" b{index}=''")));
        Element::parse(format!("<a{attributes}/>").as_bytes()).map(drop)
    };
    assert_eq!(
        (parse(16), parse(17)),
        (Ok(()), Err(XmlError::TooManyAttributes))
    );
}

#[test]
fn what_is_not_one_plain_document_is_refused() {
    let nested = |depth: usize| format!("{}{}", "<a>".repeat(depth), "</a>".repeat(depth));
    assert!(Element::parse(nested(16).as_bytes()).is_ok());
    for (document, error) in [
        (nested(17).as_bytes(), XmlError::TooDeep),
        (
            b"<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>",
            XmlError::Doctype,
        ),
        (b"<a/><a/>", XmlError::OutsideRoot),
        (b"<a/>b", XmlError::OutsideRoot),
        (b"", XmlError::Incomplete),
        (b"<a>\0</a>", XmlError::syntax("it holds a NUL character")),
        (b"<a><b></b>", XmlError::Incomplete),
        (b"<a>\xd6\xd0</a>", XmlError::Undecodable("UTF-8")),
        (
            b"<?xml version='1.0' encoding='x'?><a/>",
            XmlError::UnknownEncoding("x".into()),
        ),
        (
            b"<a>&b;</a>",
            XmlError::Syntax("unknown entity \"b\"".into()),
        ),
    ] {
        assert_eq!(Element::parse(document), Err(error));
    }
}

#[test]
fn any_text_is_read_as_quick_xml_alone_reads_it() {
    #[rustfmt::skip]
    let pieces = [
        "<a>", "</a>", "<b>", "</b>", "</ab>", "<c/>", "<s:b>", "</s:b>", "<b x='1'>", "<b x='1'/>",
        "<b x='1' x='2'>", "<b x=1>", "<b >", "</b >", "<:>", "<>", "</>", "<é:中:d y=\">\"/>", "t", " ",
        "\r\n", "é", "&lt;", "&#65;", "&x;", "&", "<![CDATA[<b>]]>", "<!--<b>-->", "<?p <b>?>",
        "<!DOCTYPE a>", "\u{feff}", "<", ">", "/", "'", "\"",
    ];
    let (mut random, mut valid) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..20_000 {
        let (mut text, mut open) = (String::from("<a>"), vec!["</a>"]);
        for _ in 0..random.usize(..9) {
            match random.u8(..4) {
                0 => {
                    text += random.choice(["<b>", "<b x='1'>"]).unwrap();
                    open.push("</b>");
                }
                1 => text += open.pop().unwrap_or_default(),
                _ => text += random.choice(pieces).unwrap(),
            }
        }
        text.extend(open.into_iter().rev());
        let read = Element::parse(text.as_bytes()).ok();
        valid += usize::from(read.is_some());
        assert_eq!(read, by_quick_xml(&text), "{text:?}");
    }
    assert!((4_000..16_000).contains(&valid), "{valid}");
}

fn by_quick_xml(text: &str) -> Option<Element> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut open = vec![Element::default()];
    loop {
        let text = match reader.read_event().ok()? {
            Event::Start(start) => {
                start.attributes().try_for_each(|it| it.map(drop)).ok()?;
                open.push(Element::new(start.local_name().into_inner().to_owned()));
                continue;
            }
            Event::End(_) => {
                let mut ended = open.pop()?;
                if !ended.children.is_empty() {
                    ended.text.clear();
                }
                open.last_mut()?.children.push(ended);
                continue;
            }
            Event::Text(text) => text.into_inner(),
            Event::CData(text) => text.into_inner(),
            Event::GeneralRef(reference) => read::resolve(&reference).ok()?.into(),
            Event::DocType(_) => return None,
            Event::Eof => break,
            _ => continue,
        };
        open.last_mut()?.text += &text;
    }
    let [outside] = <[_; 1]>::try_from(open).ok()?;
    let [root] = outside.children.try_into().ok()?;
    outside.text.trim().is_empty().then_some(root)
}

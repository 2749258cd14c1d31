use super::orientation::Orientation;
use super::*;

const OSS: &Rules = &Rules {
    grammar: Grammar::Oss(&[]),
    max_length: 1 << 20,
    max_input: Bounds {
        side: 30_000,
        pixels: 250_000_000,
    },
    max_output: Bounds {
        side: 16_384,
        pixels: 4096 * 4096,
    },
    max_frames: 300,
    max_steps: 20,
    auto_orients: false,
    not_an_image: "BadRequest",
    lists_styles: None,
};
const COS: &Rules = &Rules {
    grammar: Grammar::Cos,
    ..*OSS
};

fn jpeg(width: u32, height: u32) -> Header {
    Header {
        format: Format::Jpeg,
        size: Size::new(width, height),
        orientation: Orientation::UPRIGHT,
        frames: 1,
        quality: Some(80),
    }
}

#[test]
fn vendors_that_ask_for_the_same_image_have_the_same_plan() {
    let oss = OSS.plan("image/resize,m_fill,w_9,h_8/format,webp/quality,Q_70");
    assert_eq!(oss, COS.plan("imageView2/1/w/9/h/8/format/webp/q/70"));
    assert!(oss.is_ok());
}

#[test]
fn a_crop_after_other_steps_is_taken_from_the_original() {
    let plan = OSS.plan("image/resize,w_100/rotate,90/crop,x_10,y_20,w_30,h_40");
    let operation = Operation::new(&plan.unwrap(), &jpeg(200, 100), OSS).unwrap();
    let expected = "40x20:120x80/40x30/filters:stretch():rotate(270):format(jpeg)";
    assert_eq!(operation.path, expected);
}

#[test]
fn the_frames_of_a_gif_count_towards_the_limits() {
    let frame = b"!\xf9\x04\0\0\0\0\0,\0\0\0\0\x01\0\x01\0\0\x02\x02,,\0";
    let gif = |frames| {
        [
            &b"GIF89a\xe8\x03\xe8\x03\0\0\0"[..],
            &frame.repeat(frames),
            b";",
        ]
        .concat()
    };
    assert_eq!(Header::read(&gif(3), false), None);
    let check = |frames| OSS.check_input(&Header::read(&gif(frames), true).unwrap());
    assert_eq!(check(250), Ok(()));
    assert_eq!(check(251).unwrap_err().code, "ImageTooLarge");
}

#[test]
fn no_instruction_puts_its_own_text_in_the_url_or_passes_the_limits() {
    const WORDS: &str = "/resize /resize ,w_ ,h_ ,l_ ,p_ ,x_ ,m_pad ,m_fill ,m_fixed ,limit_0 /crop \
                         /rotate,90 ,g_se ,color_ ) : / é 0 1 1 7 7 30 99999 4294967296";
    let words = Vec::from_iter(WORDS.split(' '));
    let mut random = fastrand::Rng::with_seed(1);
    let mut carried = 0;
    for _ in 0..20_000 {
        let mut text = "image/resize,w_3".to_owned();
        (0..random.usize(..6)).for_each(|_| text += words[random.usize(..words.len())]);
        let original = jpeg(random.u32(1..9000), random.u32(1..9000));
        let plan = OSS.plan(&text);
        let Ok(operation) = plan.and_then(|it| Operation::new(&it, &original, OSS)) else {
            continue;
        };
        carried += 1;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/:()-".contains(c);
        assert!(operation.path.chars().all(is_plain), "{text}");
        assert!(operation.size.pixels() <= 4096 * 4096, "{text}");
    }
    assert!(carried > 1000);
}

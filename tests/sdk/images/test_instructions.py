"""Each instruction, through real thumbor. The results are decoded."""

import io

import pytest
from PIL import Image, ImageOps

from harness import fetch
from harness.pictures import corners, decoded, encoded, get, link, picture
from harness.thumbor import images


@pytest.fixture(scope="module")
def gateway(module_launch, thumbor):
    return module_launch.gateway(extra=images(thumbor))


@pytest.fixture
def process(gateway, bucket):
    return lambda cloud, text, key="a": get(gateway, cloud, bucket, key, text)


def results(process, cloud, instructions, key="a"):
    found = {text: decoded(process(cloud, text, key)) for text in instructions}
    return {text: f"{it.width}x{it.height} {corners(it)}" for text, it in found.items()}


OSS = {
    "resize,w_150,h_80": "150x75 RGBK",
    "resize,m_lfit,w_150,h_80": "150x75 RGBK",
    "resize,m_mfit,w_150,h_80": "160x80 RGBK",
    "resize,m_fill,w_150,h_80": "150x80 RGBK",
    "resize,m_pad,w_150,h_80": "150x80 WWWW",
    "resize,m_pad,w_100,h_100,color_0000FF": "100x100 BBBB",
    "resize,m_pad,w_400,h_400,limit_0,color_000000": "400x400 KKKK",
    "resize,m_fixed,w_150,h_80": "150x80 RGBK",
    "resize,m_fill,w_50": "50x50 RGBK",
    "resize,w_100": "100x50 RGBK",
    "resize,h_20": "40x20 RGBK",
    "resize,l_100": "100x50 RGBK",
    "resize,s_80": "160x80 RGBK",
    "resize,p_50": "100x50 RGBK",
    "resize,p_150": "300x150 RGBK",
    "resize,w_400": "200x100 RGBK",
    "resize,w_400,h_50": "100x50 RGBK",
    "resize,m_mfit,w_150,h_150": "200x100 RGBK",
    "resize,m_fill,w_150,h_150,limit_1": "200x100 RGBK",
    "resize,m_fill,w_150,h_150,limit_0": "150x150 RGBK",
    "resize,w_400,limit_0": "400x200 RGBK",
    "crop,x_110,y_60": "90x40 KKKK",
    "crop,x_10,y_10,w_500,h_30": "190x30 RGRG",
    "crop,w_40,h_20,g_center": "40x20 RGBK",
    "resize,w_100/crop,x_60,w_30,h_20": "30x20 GGGG",
    "crop,w_100/resize,w_50": "50x50 RRBB",
    "rotate,90": "100x200 BRKG",
    "rotate,180": "200x100 KBGR",
    "rotate,270/resize,w_50": "50x100 GKRB",
    "rotate,90/crop,w_40,h_40": "40x40 BBBB",
    "rotate,90/flip,horizontal/crop,y_120,w_40": "40x80 GGGG",
    "flip,vertical": "200x100 BKRG",
    "resize,m_pad,w_200,h_50/rotate,90": "50x200 WWWW",
}
COS = {
    "imageMogr2/thumbnail/150x80": "150x75 RGBK",
    "imageMogr2/thumbnail/100x": "100x50 RGBK",
    "imageMogr2/thumbnail/x20": "40x20 RGBK",
    "imageMogr2/thumbnail/400x400": "400x200 RGBK",
    "imageMogr2/thumbnail/400x400>": "200x100 RGBK",
    "imageMogr2/thumbnail/100x100>": "100x50 RGBK",
    "imageMogr2/thumbnail/400x400<": "400x200 RGBK",
    "imageMogr2/thumbnail/100x100<": "200x100 RGBK",
    "imageMogr2/thumbnail/!50p": "100x50 RGBK",
    "imageMogr2/thumbnail/!50px": "100x100 RGBK",
    "imageMogr2/thumbnail/!x50p": "200x50 RGBK",
    "imageMogr2/thumbnail/!150x80r": "160x80 RGBK",
    "imageMogr2/thumbnail/150x80!": "150x80 RGBK",
    "imageMogr2/thumbnail/5000@": "100x50 RGBK",
    "imageMogr2/cut/40x20x120x10": "40x20 GGGG",
    "imageMogr2/crop/40x20/gravity/southwest": "40x20 BBBB",
    "imageMogr2/thumbnail/100x|imageMogr2/rotate/90": "50x100 BRKG",
    "imageView2/0/w/100": "100x50 RGBK",
    "imageView2/1/w/150/h/80": "150x80 RGBK",
    "imageView2/2/w/150/h/80": "150x75 RGBK",
    "imageView2/3/w/150/h/80": "160x80 RGBK",
    "imageView2/2/w/400": "200x100 RGBK",
}


@pytest.mark.parametrize("cloud", ["oss", "obs", "cos"])
def test_each_instruction_gives_its_size_and_its_part_of_the_picture(process, put, cloud):
    put("a", picture())
    table = COS if cloud == "cos" else {f"image/{text}": it for text, it in OSS.items()}
    assert results(process, cloud, table) == table


def test_what_applications_ask_for_by_default(gateway, process, put, bucket):
    put("a", picture())
    for cloud, text, expected in [
        ("oss", "image/resize,m_fill,w_60,h_60,limit_0/auto-orient,1/format,webp", ("WEBP", 60)),
        ("oss", "image/resize,m_lfit,w_100,h_100,format,png", ("PNG", 100)),
        ("obs", "image/resize,m_lfit,w_100,h_100/format,jpg/quality,q_85", ("JPEG", 100)),
        ("cos", "imageMogr2/thumbnail/100x/format/png/ignore-error/1", ("PNG", 100)),
        ("cos", "imageView2/0/w/100/format/gif", ("GIF", 100)),
    ]:
        image = decoded(process(cloud, text))
        assert (image.format, image.width) == expected, text
    for query in ("image/resize,w_100", "x-oss-process=image/resize,w_100&spm=a1"):
        assert decoded(fetch("GET", f"{link(gateway, 'obs', bucket, 'a')}?{query}")).width == 100


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF"])
def test_a_turned_photo_is_shown_upright(process, put, kind):
    for orientation in range(1, 9):
        original = picture(kind=kind, orientation=orientation)
        put("a", original)
        upright = ImageOps.exif_transpose(Image.open(io.BytesIO(original)))
        asked = decoded(process("oss", "image/resize,w_50/auto-orient,1"))
        assert (asked.width, corners(asked)) == (50, corners(upright)), orientation
        assert asked.getexif().get(0x0112, 1) == 1
        shown = ImageOps.exif_transpose(decoded(process("oss", "image/resize,p_50")))
        assert (shown.width * 2, corners(shown)) == (upright.width, corners(upright)), orientation


def test_without_auto_orient_the_steps_work_on_the_stored_pixels(process, put):
    put("a", picture(orientation=6))
    for cloud, text, expected in [
        ("oss", "image/resize,w_100", "100x50 RGBK"),
        ("obs", "image/resize,w_50", "50x100 BRKG"),
        ("obs", "image/resize,w_100/auto-orient,0", "100x50 RGBK"),
        ("cos", "imageMogr2/auto-orient/thumbnail/50x", "50x100 BRKG"),
    ]:
        assert results(process, cloud, [text]) == {text: expected}


def test_quality_follows_the_originals(process, put):
    put("a", picture(quality=60))
    for cloud, text, quality in [
        ("oss", "image/quality,q_50", 30),
        ("oss", "image/quality,Q_50", 50),
        ("oss", "image/quality,Q_90", 60),
        ("cos", "imageMogr2/quality/90!", 90),
        ("cos", "imageMogr2/rquality/50", 30),
        ("cos", "imageView2/2/w/100/lq/70", 70),
    ]:
        expected = Image.open(io.BytesIO(picture(quality=quality))).quantization
        assert decoded(process(cloud, text)).quantization == expected, text


def test_each_kind_of_original(process, put):
    frames = [Image.new("RGB", (200, 100), colour) for colour in ("red", "blue")]
    originals = {kind: picture(kind=kind) for kind in ("PNG", "GIF", "WEBP", "BMP", "TIFF")}
    originals["JPEG"] = picture(icc_profile=bytes(1_200_000))
    originals["animated"] = encoded(frames[0], "GIF", save_all=True, append_images=frames[1:])
    for name, body in originals.items():
        put(name, body)
        image = decoded(process("oss", "image/resize,w_100", name))
        kind = {"BMP": "PNG", "TIFF": "PNG", "animated": "GIF"}.get(name, name)
        assert (image.format, image.size) == (kind, (100, 50))
        assert getattr(image, "n_frames", 1) == (2 if name == "animated" else 1)
        assert decoded(process("oss", "image/resize,w_100/format,webp", name)).format == "WEBP"
    assert "GIF" in process("oss", "image/rotate,90", "GIF").message


@pytest.mark.parametrize(
    ("cloud", "text", "code", "named"),
    [
        ("oss", "image/resize,w_100/watermark,text_SGk", "NotTranslatable", "watermark"),
        ("oss", "image/blur,r_3,s_2/resize,w_100", "NotTranslatable", "blur"),
        ("oss", "image/resize,w_100,new_1", "NotTranslatable", "new"),
        ("oss", "image/rotate,45", "NotTranslatable", "rotate 45"),
        ("oss", "image/format,heic", "NotTranslatable", "heic"),
        ("oss", "image/info", "NotTranslatable", "info"),
        ("oss", "video/snapshot,t_1", "NotTranslatable", "video"),
        ("oss", "image/resize,m_pad,w_90/crop,w_9", "NotTranslatable", "m_pad"),
        ("oss", "image/resize,w_0", "InvalidArgument", '"w"'),
        ("oss", "image/resize,m_pad,w_9,color_fff):blur(9", "InvalidArgument", "color"),
        ("oss", "image/crop,x_200", "InvalidArgument", "outside"),
        ("oss", "image/resize,w_16000,limit_0", "ImageTooLarge", "16000x8000"),
        ("obs", "image/resize,w_100/watermark,text_SGk", "NotTranslatable", "watermark"),
        ("cos", "imageMogr2/thumbnail/100x/blur/8x5/ignore-error/1", "NotTranslatable", "blur"),
        ("cos", "imageMogr2/thumbnail/100x|watermark/2/text/YQ", "NotTranslatable", "watermark"),
        ("cos", "imageMogr2/thumbnail/<b>", "InvalidArgument", "<b"),
        ("cos", "imageInfo", "NotTranslatable", "imageInfo"),
    ],
)
def test_an_instruction_that_cannot_be_carried_is_refused_by_name(
    process, put, cloud, text, code, named
):
    put("a", picture())
    reply = process(cloud, text)
    assert (reply.status, reply.code) == (400, code)
    assert named in reply.message

"""Makes originals, and decodes results, with Pillow."""

import io
from urllib.parse import quote

from PIL import Image

from .raw import fetch

COLOURS = {"R": (255, 0, 0), "G": (0, 255, 0), "B": (0, 0, 255), "K": (0, 0, 0), "W": (255,) * 3}


def picture(size=(200, 100), kind="JPEG", orientation=None, **options):
    """Red and green above, blue and black below."""
    image = Image.new("RGB", (2, 2))
    image.putdata([COLOURS[name] for name in "RGBK"])
    if orientation:
        options["exif"] = Image.Exif()
        options["exif"][0x0112] = orientation
    return encoded(image.resize(size, Image.Resampling.NEAREST), kind, **options)


def encoded(image, kind, **options):
    data = io.BytesIO()
    image.save(data, kind, **options)
    return data.getvalue()


def decoded(reply):
    assert reply.status == 200, reply.body
    image = Image.open(io.BytesIO(reply.body))
    assert reply.headers["Content-Type"] == image.get_format_mimetype()
    return image


def corners(image):
    """The nearest of the colours at each corner, as in "RGBK"."""
    image = image.convert("RGB")
    right, bottom = image.width - 2, image.height - 2

    def name(point):
        pixel = image.getpixel(point)
        distances = {
            name: sum(abs(a - b) for a, b in zip(pixel, colour, strict=True))
            for name, colour in COLOURS.items()
        }
        return min(distances, key=distances.get)

    return "".join(map(name, [(1, 1), (right, 1), (1, bottom), (right, bottom)]))


def link(gateway, cloud, bucket, key, instruction=None):
    """A link as an application saves it."""
    url = f"http://{bucket}.{gateway.host(cloud)}/{quote(key, safe='/!')}"
    name = {"oss": "x-oss-process=", "obs": "x-image-process=", "cos": ""}[cloud]
    return f"{url}?{name}{quote(instruction, safe='/,!@')}" if instruction else url


def get(*parts, method="GET", headers=None):
    return fetch(method, link(*parts), headers=headers)

"""Each SDK and tool behind the same method names, so that one scenario can drive them all."""

from .boto import Boto3, Boto3Jd, Boto3Tls
from .cos import Cos
from .ks3 import Ks3
from .node import CosNode, ObsNode, OssNode
from .obs import Obs
from .oss import Oss, OssV4
from .tools import Rclone, S3cmd

# One Python SDK for each dialect.
PYTHON = {"cos": Cos, "obs": Obs, "ks3": Ks3, "jd": Boto3Jd, "s3": Boto3, "oss": Oss}

ALL = PYTHON | {
    "oss_v4": OssV4,
    "s3_https": Boto3Tls,
    "cos_node": CosNode,
    "obs_node": ObsNode,
    "oss_node": OssNode,
    "s3cmd": S3cmd,
    "rclone": Rclone,
}

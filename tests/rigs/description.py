"""The GenICam description of the test producer's camera, in the node names of four families of real cameras."""

from harvesters.util.pfnc import dict_by_names

FAMILIES = ("standard", "point-grey", "abs-raw", "linear-gain")
FORMATS = [
    *(
        f"{layout}{depth}"
        for layout in ("Mono", "BayerRG", "BayerGR", "BayerGB", "BayerBG")
        for depth in (8, 10, 12, 16)
    ),
    *(f"{layout}{depth}" for layout in ("Mono", "BayerRG") for depth in ("10p", "12p", "10Packed", "12Packed")),
    *("RGB8", "BGR8", "RGBa8", "BGRa8", "YUV422_8", "YUV422_8_UYVY", "YCbCr422_8"),
]
UNSUPPORTED_FORMAT = "YUV411_8_UYYVYY"
NAME_AT = 0x10800
PROCESSING = {  # as it is out of the box, and as it leaves the sensor's picture alone
    "BslColorSpace": (1, 0),
    "BslColorSpaceMode": (1, 0),
    "LightSourcePreset": (1, 0),
    "ColorTransformationEnable": (1, 0),
    "NoiseReduction": (0.5, 0),
    "SharpnessEnhancement": (2, 1),
    "Sharpness": (3, 0),
}
_FLAGS = ("SharpnessEnable", "DenoisingEnabled", "ContrastEnable", "DigitalShiftEnable", "SequenceEnable")
_MODES = ("DigitalNoiseReductionMode", "ConvolutionMode", "SequencerMode")
PROCESSING |= dict.fromkeys((*_FLAGS, *_MODES, "BslContrast", "BslBrightness", "DigitalShift"), (1, 0))
_CODES = dict_by_names | {"BayerRG14": 0x0110010A}
_OFF_ON, _AUTO = {"Off": 0, "On": 1}, {"Off": 0, "Continuous": 1}
HEAD = (
    '<?xml version="1.0" encoding="utf-8"?><RegisterDescription ModelName="Rig" VendorName="Test" '
    'StandardNameSpace="None" SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0" '
    'MajorVersion="1" MinorVersion="0" SubMinorVersion="0" ProductGuid="00000000-0000-0000-0000-000000000001" '
    'VersionGuid="00000000-0000-0000-0000-000000000002" xmlns="http://www.genicam.org/GenApi/Version_1_1">'
)


class _Writer:
    """Every register is a double, and every feature points at one."""

    def __init__(self, registers):
        self.features, self.registers = [], registers
        self.parts = [self.register(name, 8 * number, "RW", "Device") for number, name in enumerate(registers)]

    @staticmethod
    def register(name, address, access, port, index=""):
        return (
            f'<FloatReg Name="R_{name}"><Address>{address}</Address>{index}<Length>8</Length>'
            f"<AccessMode>{access}</AccessMode><pPort>{port}</pPort><Cachable>NoCache</Cachable>"
            "<Endianess>LittleEndian</Endianess></FloatReg>"
        )

    def selected(self, first, selector):
        """The register that `selector` picks, of `first` and those after it."""
        index = f'<pIndex Offset="8">{self.formula(f"{first}Index", selector, "X")}</pIndex>'
        self.parts.append(self.register(f"{first}_SELECTED", 8 * self.registers.index(first), "RW", "Device", index))
        return f"{first}_SELECTED"

    def formula(self, name, register, text, kind="IntSwissKnife"):
        variable = f'<pVariable Name="X">R_{register}</pVariable>'
        self.parts.append(f'<{kind} Name="{name}">{variable}<Formula>{text}</Formula></{kind}>')
        return name

    def add(self, kind, name, register, before="", after="", locked=None):
        self.features.append(name)
        lock = f"<pIsLocked>{locked}</pIsLocked>" if locked else ""
        self.parts.append(f'<{kind} Name="{name}">{lock}{before}<pValue>R_{register}</pValue>{after}</{kind}>')

    def number(self, name, register, low, high, unit="", step=None, kind="Float", locked=None):
        top = f"<pMax>{high}</pMax>" if isinstance(high, str) else f"<Max>{high}</Max>"
        rest = (f"<Inc>{step}</Inc>" if step else "") + (f"<Unit>{unit}</Unit>" if unit else "")
        self.add(kind, name, register, after=f"<Min>{low}</Min>{top}{rest}", locked=locked)

    def choice(self, name, register, entries, locked=None):
        listed = "".join(
            f'<EnumEntry Name="{entry}"><Value>{value}</Value></EnumEntry>' for entry, value in entries.items()
        )
        self.add("Enumeration", name, register, before=listed, locked=locked)


def _add_colour(xml):
    xml.choice("BalanceRatioSelector", "BALANCE_SELECTOR", {"Red": 0, "Blue": 1})
    xml.number("BalanceRatio", xml.selected("RED", "BALANCE_SELECTOR"), 0, 8)
    xml.choice("BslColorSpace", "BslColorSpace", {"Off": 0, "sRgb": 1})
    xml.choice("BslColorSpaceMode", "BslColorSpaceMode", {"RGB": 0, "sRGB": 1})
    xml.choice("LightSourcePreset", "LightSourcePreset", {"Off": 0, "Daylight5000K": 1})
    xml.add("Boolean", "ColorTransformationEnable", "ColorTransformationEnable")
    xml.choice("BalanceWhiteAuto", "BALANCE_AUTO", _AUTO)
    entries = {f"Gain{entry // 3}{entry % 3}": entry for entry in range(9)}
    xml.choice("ColorTransformationValueSelector", "MATRIX_SELECTOR", entries)
    xml.number("ColorTransformationValue", xml.selected("MATRIX_0", "MATRIX_SELECTOR"), -8, 8)
    xml.number("NoiseReduction", "NoiseReduction", 0, 2)
    xml.number("SharpnessEnhancement", "SharpnessEnhancement", 1, 4)
    xml.number("Sharpness", "Sharpness", -12, 12, kind="Integer")
    for name in _FLAGS:
        xml.add("Boolean", name, name)
    for name in _MODES:
        xml.choice(name, name, _OFF_ON)
    for name, kind in (("BslContrast", "Float"), ("BslBrightness", "Float"), ("DigitalShift", "Integer")):
        xml.number(name, name, -1, 1, kind=kind)


def _add_gige(xml, adjusts, habits):
    xml.number("GevSCPSPacketSize", "PACKET_SIZE", 576, 9000, step=4, kind="Integer")
    limit = "StreamBytesPerSecond" if "allied" in habits else "DeviceLinkThroughputLimit"
    xml.number(limit, "THROUGHPUT", 1000, 125_000_000, "KB" * ("hikrobot" in habits), kind="Integer")
    if adjusts:
        xml.add("Command", "GVSPAdjustPacketSize", "ADJUST_PACKETS", after="<CommandValue>1</CommandValue>")


def _add_pacing(xml, family, habits):
    xml.choice("TriggerSelector", "TRIGGER_SELECTOR", {"FrameStart": 0, "AcquisitionStart": 1})
    is_limited = xml.formula("Limited", "RATE_ENABLED", "X") if "exclusive" in habits else None
    xml.choice("TriggerMode", xml.selected("TRIGGER_MODE", "TRIGGER_SELECTOR"), _OFF_ON, is_limited)
    xml.choice("TriggerSource", "TRIGGER_SOURCE", {"Line0": 0, "Software": 1})
    if {"overlap", "no-overlap"} & habits:
        xml.choice("TriggerOverlap", "OVERLAP", {"Off": 0} | ({"ReadOut": 1} if "overlap" in habits else {}))
        xml.formula("SensorReadoutTime", "RATE", "4000", "SwissKnife")
    rate_locked = None if "no-limiter" in habits else xml.formula("RateLocked", "RATE_ENABLED", "1 - X")
    if "rate-mode" in habits:
        xml.choice("AcquisitionFrameRateMode", "RATE_ENABLED", {"Off": 0, "Basic": 1})
    elif rate_locked:
        xml.add("Boolean", "AcquisitionFrameRateEnable" + "d" * (family == "point-grey"), "RATE_ENABLED")
    if family == "point-grey":
        xml.choice("AcquisitionFrameRateAuto", "RATE_AUTO", _AUTO)
        rate_locked = xml.formula("RateAuto", "RATE_AUTO", "X")
    if "allied" in habits:
        xml.formula("AcquisitionFrameRateLimit", "RATE", "120", "SwissKnife")
    if "converter" in habits:
        xml.choice("AdcBitDepth", "CONVERTER", {"Bit12": 0, "Bit10": 1})
    highest = xml.formula("Highest", "CONVERTER", "100 + 100 * X", "SwissKnife") if "converter" in habits else 200
    xml.number("AcquisitionFrameRate" + "Abs" * (family == "abs-raw"), "RATE", 1, highest, "Hz", locked=rate_locked)


def describe(registers, family, chunks, gige=None, habits=frozenset()):
    """`gige` is "plain", or "adjusting" for a camera that finds its own packet size. `habits` are some makers' own."""
    xml = _Writer(registers)
    streaming = xml.formula("Streaming", "LOCKED", "X")
    auto_exposure, auto_gain = xml.formula("Auto1", "EXPOSURE_AUTO", "X"), xml.formula("Auto2", "GAIN_AUTO", "X")
    xml.number("Width", "WIDTH", 16, 256, step=4, kind="Integer", locked=streaming)
    xml.number("Height", "HEIGHT", 16, 256, step=2, kind="Integer", locked=streaming)
    for name, register, low in (
        ("OffsetX", "LEFT", 0),
        ("OffsetY", "TOP", 0),
        ("BinningHorizontal", "BIN_X", 1),
        ("BinningVertical", "BIN_Y", 1),
    ):
        if low and "hikrobot" in habits:
            xml.choice(name, register, {f"{name}{factor}": factor for factor in (1, 2, 4)}, streaming)
        else:
            xml.number(name, register, low, 64, kind="Integer", locked=streaming)
    xml.number("PayloadSize", "PAYLOAD", 0, 10**9, kind="Integer")
    xml.number("TLParamsLocked", "LOCKED", 0, 1, kind="Integer")
    xml.number("GevTimestampTickFrequency", "TICK_HZ", 0, 10**9, kind="Integer")
    xml.number("BlackLevel", "BLACK", 0, 50, {"point-grey": "%", "linear-gain": "DN"}.get(family, ""))
    xml.choice(
        "PixelFormat",
        "PIXEL_FORMAT",
        {name: _CODES[name] for name in (*FORMATS, "BayerRG14", UNSUPPORTED_FORMAT)},
        streaming,
    )
    xml.choice("ExposureAuto", "EXPOSURE_AUTO", _AUTO)
    xml.choice("GainAuto", "GAIN_AUTO", _AUTO)
    _add_colour(xml)
    if gige:
        _add_gige(xml, gige == "adjusting", habits)
    xml.features.append("DeviceUserID")
    xml.parts.append(
        f'<StringReg Name="DeviceUserID"><Address>{NAME_AT}</Address><Length>16</Length><AccessMode>RO</AccessMode>'
        "<pPort>Device</pPort><Cachable>NoCache</Cachable></StringReg>"
    )
    _add_pacing(xml, family, habits)
    if "ptp" in habits:
        xml.choice("PtpStatus", "PTP_STATUS", {"Slave": 0})
    for name, register in (
        ("AcquisitionStart", "START"),
        ("AcquisitionStop", "STOP"),
        ("TriggerSoftware", "SOFTWARE_TRIGGER"),
    ):
        xml.add("Command", name, register, after="<CommandValue>1</CommandValue>")
    xml.add("Boolean", "GammaEnable" + "d" * (family == "point-grey"), "GAMMA_ENABLED")
    if family == "abs-raw":
        xml.number("ExposureTimeAbs", "EXPOSURE", 35, 999_985, "us", step=35, locked=auto_exposure)
        xml.number("GainRaw", "GAIN", 36, 512, kind="Integer", locked=auto_gain)
    else:
        longest = xml.formula("Longest", "RATE", "900000 / X", "SwissKnife") if family == "point-grey" else 10**6
        xml.number("ExposureTime", "EXPOSURE", 20, longest, "us", locked=auto_exposure)
        xml.number("Gain", "GAIN", *((1, 16) if family == "linear-gain" else (0, 24, "dB")), locked=auto_gain)
    if chunks:
        gain, counter = {"abs-raw": ("GainAll", "Framecounter"), "point-grey": ("Gain", "FrameCounter")}.get(
            family, ("Gain", "FrameID")
        )
        xml.add("Boolean", "ChunkModeActive", "CHUNK_MODE", locked=streaming)
        xml.choice("ChunkSelector", "CHUNK_SELECTOR", {"ExposureTime": 0, gain: 1, counter: 2})
        xml.add("Boolean", "ChunkEnable", "CHUNK_ENABLED")
        for number, name in enumerate(("ExposureTime", gain, counter)):
            xml.parts.append(xml.register(f"CHUNK{number}", 8 * number, "RO", "Chunks"))
            if number or "no-exposure-chunk" not in habits:
                xml.add("Float", f"Chunk{name}", f"CHUNK{number}")
        xml.parts.append('<Port Name="Chunks"><ChunkID>1234</ChunkID></Port>')
    listed = "".join(f"<pFeature>{name}</pFeature>" for name in xml.features)
    tree = f'<Category Name="Root"><pFeature>All</pFeature></Category><Category Name="All">{listed}</Category>'
    return f'{HEAD}{tree}{"".join(xml.parts)}<Port Name="Device"/></RegisterDescription>'

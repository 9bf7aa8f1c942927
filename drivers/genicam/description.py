"""A camera's GenICam description, made fit for GenApi."""

import re

# Registers that every GigE Vision camera has, whether or not its description names them.
_STANDARD_NODES = {"GevSCPSPacketSize": (0xD04, 16, 576, 9000), "GevSCPD": (0xD08, 0, 0, 2**31 - 1)}
_STANDARD_NODE = (
    '<Integer Name="{0}"><pValue>Shutterwise{0}</pValue><Min>{3}</Min><Max>{4}</Max></Integer>'
    '<MaskedIntReg Name="Shutterwise{0}"><Address>{1}</Address><Length>4</Length><AccessMode>RW</AccessMode>'
    "<pPort>Device</pPort><Cachable>NoCache</Cachable><LSB>31</LSB><MSB>{2}</MSB><Sign>Unsigned</Sign>"
    "<Endianess>BigEndian</Endianess></MaskedIntReg>"
)
_ENTRY_NAME = re.compile(r'(<EnumEntry\s[^>]*?\bName=")([^"]*)')
_REFERENCE = re.compile(r"(<p[A-Z][^<>]*>)\s*(\w+)\s*<")
_FIRST_SCHEMA = re.compile(r'SchemaMinorVersion="0"')
_LITTLE_ENDIAN = re.compile(r"<pPort>Device</pPort>(?:(?!</\w*Reg).)*?<Endianess>LittleEndian", re.DOTALL)


def mended(xml: bytes, is_gige: bool) -> str:
    """With the standard's registers, and without what GenApi would refuse it for: `UTC-12:00`, or padded names."""
    text = xml.rstrip(b"\0").decode("utf-8-sig", errors="replace").lstrip()
    text = _ENTRY_NAME.sub(lambda match: match[1] + re.sub(r"\W", _spelt_out, match[2]), text)
    text = _REFERENCE.sub(r"\1\2<", text)
    missing = (_STANDARD_NODE.format(name, *facts) for name, facts in _STANDARD_NODES.items() if name not in text)
    return text.replace("</RegisterDescription>", "".join(missing) * is_gige + "</RegisterDescription>")


def _spelt_out(sign: re.Match[str]) -> str:
    """Names may differ in nothing else."""
    return {"+": "Plus", "-": "Minus"}.get(sign[0], "_")


def is_little_endian(text: str) -> bool:
    """Whether it says so of the camera's own registers. Only from schema 1.1 on is that the camera's true order."""
    return not _FIRST_SCHEMA.search(text) and bool(_LITTLE_ENDIAN.search(text))

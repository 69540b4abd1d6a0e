"""The arrays of a VTK XML file: as text, base64 or raw bytes, in place or appended, and packed."""

import binascii
import lzma
import zlib
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from heatrb.common.errors import InputError
from heatrb.mesh.files.raw import damaged, unsupported
from heatrb.mesh.files.text import floats
from heatrb.mesh.files.vtk.cells import TO_GRID

_TYPES = {
    **{f"Int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"UInt{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{"Float32": "f4", "Float64": "f8"},
}
_MOST_BYTES = 2**31 - 1  # of one array, unpacked; a damaged header must not fill the memory


def is_numeric(array: Element) -> bool:
    return array.get("type") in _TYPES


class Arrays:
    """Decoder of <DataArray> elements. `appended` is all after the underscore of <AppendedData>."""

    def __init__(self, root: Element, appended: bytes, *, is_raw: bool) -> None:
        self._order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self._word = np.dtype(self._order + ("u8" if root.get("header_type") == "UInt64" else "u4"))
        self._compressor = root.get("compressor", "")
        self._appended, self._is_raw = memoryview(appended), is_raw

    def __call__(self, array: Element) -> NDArray[Any]:
        what = f"the array '{array.get('Name', '')[:40]}'"
        if not is_numeric(array):
            raise unsupported(f"the type {array.get('type')!r:.40} of {what}", TO_GRID)
        # Information keys may stand before the data.
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        form = array.get("format", "ascii")
        if form == "ascii":
            return floats(text, what)
        try:
            if form == "appended":
                source = _ByteReader(self._appended[int(array.get("offset", "")) :], self._is_raw)
            else:
                source = _ByteReader(memoryview("".join(text.split()).encode()), is_raw=False)
            return np.frombuffer(self._payload(source), self._order + _TYPES[array.attrib["type"]])
        except InputError:
            raise
        except (ValueError, OverflowError, zlib.error, lzma.LZMAError) as error:
            raise damaged(f"{what} cannot be decoded ({error})") from None

    def _payload(self, source: "_ByteReader") -> bytes:
        """An array's bytes after its header, decompressed if need be."""

        def words(count: int) -> Any:
            return np.frombuffer(source.take(count * self._word.itemsize), self._word).tolist()

        if not self._compressor:
            return source.take(words(1)[0])
        blocks, size, last_size = words(3)
        if max(blocks * size, last_size) > _MOST_BYTES:
            raise ValueError("it would unpack to over 2 GB")
        packed = words(blocks)
        sizes = [*[size] * (blocks - 1), last_size or size] if blocks else []
        return b"".join(map(self._unpack, map(source.take, packed), sizes))

    def _unpack(self, block: bytes, size: int) -> bytes:
        """Decompress a block, which must give exactly `size` bytes."""
        if self._compressor == "vtkZLibDataCompressor":
            data = zlib.decompressobj().decompress(block, size + 1)
        elif self._compressor == "vtkLZMADataCompressor":
            data = lzma.LZMADecompressor(memlimit=_MOST_BYTES).decompress(block, size + 1)
        elif self._compressor == "vtkLZ4DataCompressor":
            import lz4.block

            try:
                data = lz4.block.decompress(block, uncompressed_size=min(size, 256 * len(block)))
            except lz4.block.LZ4BlockError:
                raise ValueError("a block is not LZ4") from None
        else:
            raise unsupported(f"the compressor {self._compressor:.40}", "Save the file with zlib.")
        if len(data) != size:
            raise ValueError("a block is not as long as announced")
        return data


class _ByteReader:
    """A cursor over raw or base64 bytes. In base64, header and data may each have their padding."""

    def __init__(self, data: memoryview, is_raw: bool) -> None:
        self._data, self._is_raw, self._spare = data, is_raw, b""

    def take(self, size: int) -> bytes:
        while len(self._spare) < size:
            missing = size - len(self._spare)
            length = missing if self._is_raw else 4 * -(-missing // 3)
            if length > len(self._data):
                raise ValueError("it ends early")
            piece = bytes(self._data[:length])
            if not self._is_raw and b"=" in piece:
                length = (piece.index(b"=") // 4 + 1) * 4
            self._spare += piece if self._is_raw else binascii.a2b_base64(piece[:length])
            self._data = self._data[length:]
        taken, self._spare = self._spare[:size], self._spare[size:]
        return taken

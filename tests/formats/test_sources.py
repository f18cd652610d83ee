import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import pytest

import pyomo_bsddp as bsddp
from pyomo_bsddp.formats import sources
from tests.formats.samples import optimum, orchard, save, shop

TEXT = json.dumps(shop(), indent=1, ensure_ascii=False)
PROBLEM, LATTICE = (json.dumps(document).encode() for document in orchard())


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(name, content):
    data, entry = io.BytesIO(), tarfile.TarInfo(name)
    entry.size = len(content)
    with tarfile.open(fileobj=data, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(content))
    return data.getvalue()


def printed(path):
    model, graph = bsddp.read(path)
    model.pprint(text := io.StringIO())
    return text.getvalue(), list(graph.edges(data=True))


FORMS = {
    **{code: TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "other key order": json.dumps(shop(), sort_keys=True).encode(),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip": zipped({"__MACOSX/._a.sof.json": "", "a.sof.json": TEXT, "README": ""}),
    "tar": tarred("anything", TEXT.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_encoding_and_packing_change_nothing(form, tmp_path):
    (tmp_path / "file").write_bytes(FORMS[form])
    assert printed(tmp_path / "file") == printed(save(tmp_path, shop()))


def test_members_of_an_archive(tmp_path):
    certain = LATTICE.replace(b'"yield": 0.5', b'"yield": 1')
    members = {"(07_0)_D.problem.json": PROBLEM, "(07_0)_2.lattice.json": LATTICE}
    archive = tmp_path / "library.tar.gz"
    archive.write_bytes(zipped({"inner.zip": zipped(members), "README": ""}))
    assert optimum(archive) == pytest.approx(8)
    archive.write_bytes(zipped(members | {"sure/(07_0)_1.lattice.json": certain, "broken.zip": "PK"}))
    with pytest.raises(bsddp.ModelError, match=r"more than one lattice.*\(07_0\)_2.*\(07_0\)_1"):
        bsddp.read(archive)
    assert optimum(archive, "(07_0)_1.lattice.json") == pytest.approx(4)
    assert optimum(archive / "(07_0)_D.problem.json", archive / "(07_0)_2.lattice.json") == pytest.approx(8)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "line 1, column 1: .*ends too early"),
        (b'{\r"nodes": {,}}', "line 2, column 11: not valid JSON"),
        ('{\n"name": "São"}'.encode("cp1252"), "line 2: the byte 0xe3 .* save it as UTF-8"),
        (
            TEXT.replace('"spring": {', '"autumn": {').encode(),
            'at nodes: the key "autumn" is given more than',
        ),
        (TEXT.replace("rush", "\\ud800").encode(), "valid Unicode"),
        (gzip.compress(TEXT.encode())[:-20], "damaged or cut short"),
        (zipped({"a.txt": "", "b.txt": ""}), "no problem .* It holds: a.txt, b.txt"),
        (b"[" * 257 + b"]" * 257, "limit of 256"),
        (b'["\\\\", ' + b'{"a":' * 10**6, "limit of 256"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"{}"))))), "4 times over"),
        (zipped({"a": zipped({"b": zipped({"c": zipped({"d": zipped({"e": "{}"})})})})}), "4 times over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_parsed_is_refused(data, message, tmp_path):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(bsddp.ModelError, match=message):
        bsddp.read(tmp_path / "file")


def test_brackets_in_text_are_not_nesting(tmp_path):
    assert optimum(save(tmp_path, shop() | {"description": '\\"' + "[" * 999})) == pytest.approx(6)


def test_a_file_that_unpacks_without_end_is_refused_early(tmp_path):
    (tmp_path / "file").write_bytes(gzip.compress(b" " * 2**24) * 600)  # 9 GiB
    with pytest.raises(bsddp.ModelError, match="500 times its size"):
        bsddp.read(tmp_path / "file")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"a": data})])
def test_the_limit_on_size(pack, tmp_path, monkeypatch):
    (tmp_path / "file").write_bytes(pack(TEXT.encode()))
    monkeypatch.setattr(sources, "MAX_BYTES", len(TEXT.encode()))
    assert len(bsddp.read(tmp_path / "file")[0].stage) == 2
    monkeypatch.setattr(sources, "MAX_BYTES", len(TEXT.encode()) - 1)
    with pytest.raises(bsddp.ModelError, match="larger than the limit"):
        bsddp.read(tmp_path / "file")

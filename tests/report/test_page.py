"""The report, opened from disk in a real browser."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest

from presto_hmm.cli.sift import run_program
from presto_hmm.formats.ecsv import write_result
from presto_hmm.formats.tables.sifted import read_sifted
from presto_hmm.orbit.model import Ephemeris, Orbit
from presto_hmm.report import Curve, Image, Profiles, contents, write_report
from scenes.browser import chromium, find_chromium
from tests.helpers.made_up_tables import dispersed, folded, found, plan, searched, tiled

BINARY = Ephemeris((61.7,), 0.0, Orbit(1500.0, 0.05, 100.0))
DMS = range(0, 60, 2)


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("playwright", reason="needs Playwright")
    if find_chromium() is None:
        pytest.skip("needs a browser: chromium is not on PATH")
    with chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser):
    """Open pages in one profile. None may fail, raise a dialog or ask for anything."""
    faults = []
    with browser.new_context(viewport={"width": 1366, "height": 768}, offline=True) as context:

        def open_page(path, before=""):
            page, address = context.new_page(), path.as_uri()
            page.add_init_script(before or ";")
            page.on("pageerror", faults.append)
            page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
            page.on("console", lambda message: faults.append(message.text))
            page.on("request", lambda request: request.url == address or faults.append(request.url))
            page.goto(address)
            return page

        yield open_page
    assert not faults


def sifted(folder, results, *flags, name="beam", stem="obs"):
    """The report on these searches, whose series do not exist and whose tables are then deleted."""
    tables = [folder / f"{index}_HMM.ecsv" for index in range(len(results))]
    for table, result in zip(tables, results, strict=True):
        write_result(table, result, source=folder / f"{stem}_DM{result.header.dm}.dat")
    assert run_program(["-o", str(folder / name), *flags, *map(str, tables)]) == 0
    for table in tables:
        table.unlink()
    return folder / f"{name}_report.html"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    signals = [
        dispersed(11.9, 80, 0, DMS),
        dispersed(BINARY, 40, 31, DMS, binned=folded(40.0), visible=(600.0, 3000.0)),
        dispersed(140.3, 25, 44, DMS, binned=None, aliases=(140.25,)),
        dispersed(333.3, 15, 20, DMS, flags=("from_the_future",)),
    ]
    return sifted(tmp_path_factory.mktemp("report"), plan(DMS, *signals))


def column(page, number):
    return page.locator(f"tbody td:nth-child({number})").all_text_contents()


def picture(page, name):
    """The opacity of each pixel of a plot."""
    script = """canvas => {
        const { width, height } = canvas;
        const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
        return [width, Array.from(data.filter((_, i) => i % 4 === 3)).join(" ")];
    }"""
    width, text = page.locator(f"#{name} canvas").evaluate(script)
    return np.array(text.split(), dtype=int).reshape(-1, width)


def exported(page):
    with page.expect_download() as download:
        page.click("#export")
    path = download.value.path()
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file)), path


def test_the_best_clean_source_is_shown_with_its_plots_and_its_command(visit, report):
    page = visit(report)
    assert column(page, 3) == ["61.7000", "140.3000", "11.9000", "333.3000"]
    assert "It shows only from 600 to 3000 s" in page.inner_text("#notes")
    command = ["hmmfold", str(report.with_name("beam_sifted.ecsv")), "-cand", "2"]
    assert shlex.split(page.inner_text("#command")) == command

    # The pulse is at phases 0.5 and 1.5, and the whole page fits a laptop's screen
    darkness = picture(page, "phases")[10:-40, 53:-15].mean(axis=0)
    half = darkness.size // 2
    assert np.array([darkness[:half].argmax(), darkness[half:].argmax()]) / half == pytest.approx(
        0.5, abs=0.05
    )
    assert all(picture(page, name)[10:-40, 56:-18].any() for name in ("fold", "track", "curve", "growth"))
    assert page.locator("#detail").evaluate("pane => pane.scrollHeight <= pane.clientHeight")

    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.keyboard.press("c")
    page.wait_for_selector("#copy:text('Copied')")
    assert shlex.split(page.evaluate("navigator.clipboard.readText()")) == command


def test_a_program_adds_panels_beside_the_usual_plots_or_in_their_place(visit, report, tmp_path):
    table = report.with_name("beam_sifted.ecsv")
    beam, pulse = read_sifted(table), 8.0 * (np.arange(32) == 3)
    band = np.array([pulse, pulse, 0.0 * pulse, np.nan * pulse])
    panels = [
        Image(title="<b>Band</b>", rows=band, y_range=(1600.0, 1200.0), y_name="MHz"),
        Profiles(title="Dates", rows=[pulse, pulse[:16]], labels=["59000.1", "59003.2"], replaces="phases"),
        Curve(title="Sum", x=[1, 2, 3], y=[2.0, np.nan, 9.0], x_name="Dates", y_name="ln", replaces="growth"),
        Profiles(title="None", rows=[], replaces="fold"),
    ]
    write_report(tmp_path / "more.html", table, beam.entries, [beam], None, {2: panels})
    page = visit(tmp_path / "more.html")
    captions = page.locator("figcaption:visible")
    assert captions.all_text_contents()[1:] == ["Track", "<b>Band</b>", "Dates", "Sum", "None"]

    # The pulse is at phase 0.5 in the upper half of the band, and the gap is at the bottom
    image = picture(page, "panel-0")[8:-34, 53:-15]
    upper, _, empty, gap = (part[3:-3].mean(axis=0) for part in np.array_split(image, 4))
    assert upper.argmax() / upper.size == pytest.approx(0.25, abs=0.02)
    assert empty.max() < 0.2 * upper.max() and gap.min() == 255
    assert all(picture(page, f"panel-{place}")[10:-40, 70:-18].any() for place in (1, 2))
    page.keyboard.press("d")
    assert (captions.count(), page.locator(".added").count()) == (5, 0)


def test_keys_step_through_the_sources_and_each_flag_is_explained(visit, report):
    page, notes = visit(report), []
    for key in ["d", "ArrowDown", "End", "d", "a", "Home", "a"]:
        page.keyboard.press(key)
        notes.append((page.inner_text("#heading").split(".")[0], page.inner_text("#notes")))
    assert [number for number, _ in notes] == list("3144122")
    assert "fit about equally well: 140.250000 Hz" in notes[0][1]
    assert "dm0 It peaks at or near DM 0" in notes[1][1]
    assert "from_the_future A reason for doubt" in notes[2][1]


def test_the_list_sorts_and_filters(visit, report):
    page = visit(report)
    page.click("th:has-text('Freq')")
    assert column(page, 1) == list("1234")
    page.click("th:has-text('Freq')")
    assert column(page, 1) == list("4321")
    filters = {"freq > 100 dm<=20": "4", "-dm0 period>5": "32", "circ": "2", "dispersed": "432", "yip": ""}
    for text, numbers in filters.items():
        page.fill("#filter", "")
        page.type("#filter", text)
        assert column(page, 1) == list(numbers)
    assert page.inner_text("#progress") == "0 of 4 labelled"  # Typing gave no label
    assert page.is_visible("#nothing")
    page.fill("#filter", "")
    page.select_option("#show", "flagged")
    assert column(page, 1) == list("41")


def test_labels_survive_a_reload_and_travel_as_csv(visit, report, tmp_path):
    page = visit(report)
    for key, label in zip("iopl", ["T1_CAND", "T2_CAND", "KNOWN_PSR", "NB_PSR"], strict=True):
        page.keyboard.press("Home")
        page.keyboard.press(key)
        assert column(page, 7) == [label, "", "", ""]
    for key in "uyir":
        page.keyboard.press(key)
    page.reload()
    assert column(page, 7) == column(visit(report), 7) == ["NB_PSR", "NOISE", "RFI", ""]
    assert page.inner_text("#heading").startswith("4.")
    rows, path = exported(page)
    assert [(row["cand"], float(row["freq"]), row["classification"]) for row in rows] == [
        ("1", 11.9, "RFI"),
        ("2", 61.7, "NB_PSR"),
        ("3", 140.3, "NOISE"),
        ("4", 333.3, "UNCAT"),
    ]
    page.select_option("#show-label", "RFI")
    assert column(page, 1) == ["1"]

    other = visit(sifted(tmp_path, plan([2], {2: found(11.9)}, mjd_day=59000)))
    assert column(other, 7) == [""]
    page.evaluate("localStorage.clear()")
    page = visit(report)
    assert column(page, 7) == [""] * 4
    page.set_input_files("#import-file", path)
    page.wait_for_selector("#progress:text('3 of 4')")
    assert column(page, 7) == ["NB_PSR", "NOISE", "RFI", ""]


def test_a_browser_that_keeps_nothing_says_so_and_still_exports(visit, report):
    page = visit(report, "Storage.prototype.setItem = Storage.prototype.getItem = () => { throw Error() }")
    page.keyboard.press("y")
    assert "Export them" in page.inner_text("#alert")
    assert exported(page)[0][1]["classification"] == "RFI"


def test_names_stay_text_in_the_page_and_in_the_csv(visit, tmp_path):
    markup = "</script><!--<img src=x onerror=alert(1)>{{style}}\u2028\u8109"
    name, stem = "-<img src=x onerror=alert(2)> $(x)'", '=HYPERLINK("x"),<b>'
    (tmp_path / "known.par").write_text("PSR @SUM(1)<i>\nF0 9.0\n")
    results = [searched(found(9.0, flags=("+<u>",)), source=markup, telescope="<s>")]
    page = visit(sifted(tmp_path, results, "-known", str(tmp_path / "known.par"), name=name, stem=stem))
    assert not page.locator("img, s, u, #notes i, #heading b").count()
    assert (page.title(), page.text_content("#name")) == (f"{name} - presto_hmm", name)
    assert markup in page.text_content("#observation")
    assert "@SUM(1)<i>" in page.text_content("#notes")
    assert shlex.split(page.text_content("#command"))[1] == str(tmp_path / f"{name}_sifted.ecsv")
    [row], _ = exported(page)
    assert [row[key] for key in ("object", "file", "known", "flags", "table")] == [
        markup,
        f"'{stem}_DM50.0.dat",
        "'@SUM(1)<i>",
        "'+<u>,known",
        f"'{name}_sifted.ecsv",
    ]
    assert float(row["dec_deg"]) == pytest.approx(-24.779, abs=1e-3)


@pytest.mark.parametrize("candidates", [(), (found(9.0, np.nan, snr=np.nan),)], ids=["none", "bare"])
def test_a_beam_with_nothing_to_show_still_gives_a_page(visit, tmp_path, candidates):
    page = visit(sifted(tmp_path, [searched(*candidates, dm=None, mjd_day=None, ra="")]))
    for key in "dyc":
        page.keyboard.press(key)
    assert (len(column(page, 1)), page.is_visible("#nothing")) == (len(candidates), not candidates)


def test_a_long_list_is_cut_and_says_so(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(contents, "MOST_SOURCES", 8)
    many = [found(100.0 + i, 40.0 - i, flags=("mains",) * (i < 5)) for i in range(20)]
    page = visit(sifted(tmp_path, [searched(*many)]))
    assert column(page, 1) == ["6", "7", "8", "9", "10", "11", "1", "2"]
    assert "the best of the 20 in beam_sifted.ecsv" in page.inner_text("#shown")


@pytest.mark.parametrize("places", [tiled()[7:11], [{}] * 4], ids=["tiled", "no positions"])
def test_the_page_of_several_beams_shows_where_a_source_is_and_shares_labels(visit, tmp_path, places):
    for index, place in enumerate(places):
        results = plan([20, 22], dispersed(33.3, 50 - index, 21, [20, 22]), **place)
        own = sifted(tmp_path, results, *["-noplot"] * bool(index), name=f"b{index}")
        if not index:
            visit(own).keyboard.press("y")
    assert run_program(["-beams", "-o", str(tmp_path / "all"), *map(str, tmp_path.glob("*.ecsv"))]) == 0
    page = visit(Path(tmp_path / "all_report.html"))
    assert (column(page, 5), column(page, 7)) == (["4"], ["RFI"])
    assert "4 of 4 beams" in page.inner_text("#notes")
    assert picture(page, "sky")[10:-40, 56:-18].any()


def imported(page, path, text, encoding="utf-8"):
    """What the page says of a file of labels."""
    path.write_bytes(text.encode(encoding))
    page.set_input_files("#import-file", path)
    page.wait_for_selector(f"#imported:has-text('{path.name}')")
    return page.text_content("#imported span").removeprefix(f"{path.name}: ")


def test_labels_come_back_whatever_a_spreadsheet_makes_of_their_ids(visit, tmp_path, monkeypatch):
    ids = {
        101.0: "56428980778475e8",
        202.5: "0123456789012345",
        307.0: "9876543210987654",
        419.0: "123456789e999999",
    }
    monkeypatch.setattr(contents, "_identity", lambda candidate, header: ids[candidate.freq])
    page = visit(sifted(tmp_path, [searched(*(found(freq, 500.0 - freq) for freq in ids))]))
    assert [row["id"] for row in exported(page)[0]] == [f"id_{each}" for each in ids.values()]

    # Exports of the last release, untouched and as spreadsheets save them
    sheets = [
        (",", "utf-8", ids.values(), "RFI"),
        (",", "utf-8-sig", ["5.64E+21", "123456789012345", "9876543210987650", "#NUM!"], "NOISE"),
        (";", "utf-8", ["5,6429E+21", "1,23457E+14", "9,87654E+15", "inf"], "t1_cand"),
        ("\t", "utf-16", ["5.6428980778475E+021", "123456789012345", "9.87654321098765E+015", "Inf"], "RFI"),
    ]
    for number, (delimiter, encoding, cells, label) in enumerate(sheets):
        freqs = [f"{freq:g}".replace(".", "," if delimiter == ";" else ".") for freq in ids]
        rows = [
            ("My labels",),
            ("id", "freq", "classification"),
            *zip(cells, freqs, [label] * 4, strict=True),
        ]
        text = "".join(delimiter.join(row) + "\r\n" for row in rows)
        assert imported(page, tmp_path / f"{number}.csv", text, encoding).startswith("took 4 labels.")
        assert column(page, 7) == [label.upper()] * 4


def test_an_import_accounts_for_every_label(visit, report, tmp_path):
    page = visit(report)
    page.keyboard.press("y")
    ids = [row["id"] for row in exported(page)[0]]
    rows = [(ids[0], "NOISE"), (ids[1], "T1_CAND"), (ids[2], "junk"), (ids[3], "UNCAT"), (ids[0], "RFI")]
    rows += [("id_00000000000000ab", "RFI"), ("1.2E+20", "RFI")]
    text = "id,classification\n" + "".join(f"{id_},{label}\n" for id_, label in rows)
    assert imported(page, tmp_path / "mixed.csv", text) == (
        "took 2 labels. Replaced 1: source 2 (RFI by T1_CAND). "
        "Could not match 2 to a source of this page: row 7 (RFI), row 8 (RFI). "
        'Left out 1 with an unknown label: row 4 ("junk"). '
        "Left out 1 that an earlier row contradicts: row 6 (source 1)."
    )
    assert column(page, 7) == ["T1_CAND", "", "NOISE", ""]
    assert "no columns id and classification" in imported(page, tmp_path / "other.csv", "a,b\n1,2\n")


def test_no_source_is_labelled_unseen(visit, report):
    page = visit(report)
    page.dblclick("#labels button[value=RFI]")
    page.click("#labels button[value=NOISE]")
    page.keyboard.press("Space")
    page.keyboard.press("Enter")
    assert column(page, 7) == ["RFI", "NOISE", "", ""]
    page.focus("#labels button[value=T2_CAND]")  # As by Tab
    for _ in range(3):
        page.keyboard.down("Enter")
    assert column(page, 7) == ["RFI", "NOISE", "T2_CAND", ""]


def test_a_filter_takes_what_the_list_shows_and_names_what_it_cannot_use(visit, tmp_path):
    sources = found(61.69996, 9.96), found(140.30004, 8.0, flags=("mains",)), found(333.33336, 7.0)
    page = visit(sifted(tmp_path, [searched(*sources)]))
    filters = {"61.7000": "1", "freq=333.3334": "3", "333.33336": "3", "freq>=61.7000 sigma>=10.0": "1"}
    filters |= {"freq>100, -mains": "3", "freq>100,-mains": "3", "-freq>100": "1", "freq==140.3": "2"}
    for text, numbers in filters.items():
        page.fill("#filter", text)
        assert (column(page, 1), page.is_visible("#filter-remarks")) == (list(numbers), False), text
    for term in ("frq>100", "freq>100hz", "dm<2,5", "freq>", "freq!=3", "5<dm<60", "-", "-manis"):
        page.fill("#filter", f"freq>100 {term}")
        assert column(page, 1) == ["3", "2"]
        assert term.removeprefix("-") + '"' in page.inner_text("#filter-remarks")


def test_back_comes_to_the_same_view(visit, report):
    page = visit(report)
    page.click("th:has-text('Freq')")
    page.fill("#filter", "freq>50")
    page.select_option("#show", "clean")
    page.click("tbody tr:nth-child(2)")
    page.goto("about:blank")
    page.go_back()
    assert (page.input_value("#filter"), column(page, 1)) == ("freq>50", ["2", "3"])
    assert page.inner_text("#heading").startswith("3.")


def test_no_number_of_an_axis_and_no_note_is_cut_off(visit, tmp_path):
    flags = ("mains", "harmonic", "transient", "broad", "unphysical", "duplicate")
    source = found(BINARY, binned=folded(20.0), flags=flags, aliases=(61.6, 61.8), duration=10_000.0)
    spy = """const draw = CanvasRenderingContext2D.prototype.fillText;
        window.edges = [];
        CanvasRenderingContext2D.prototype.fillText = function (text, x, ...rest) {
            const right = x + this.measureText(text).actualBoundingBoxRight;
            if (text === "10000") edges.push(this.canvas.clientWidth - right);
            draw.call(this, text, x, ...rest);
        };"""
    page = visit(sifted(tmp_path, [searched(source, nsamp=10_000_000)]), spy)
    assert min(page.evaluate("edges")) >= 0.0
    last = page.locator("#notes li").last.bounding_box()
    assert last["y"] + last["height"] <= page.locator("#command").bounding_box()["y"]
    assert page.locator("#summary").evaluate("pane => pane.scrollHeight <= pane.clientHeight")

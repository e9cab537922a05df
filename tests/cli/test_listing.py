from auditing import command


def test_rule_files_are_grouped_by_what_they_hold(site):
    site.add("layout", rules="use geometric\nreport brief { column total = total }")
    site.add("extension", rules="use brinson_fachler\neffect half = total / 2")
    site.add("shared", rules="table rows { x: number }")
    site.add("faulty", rules="effect y = absent")
    ran = command("list")
    groups = [group.splitlines() for group in ran.out.strip().split("\n\n")]
    under = {line.split()[0]: heading.split()[0] for heading, *lines in groups for line in lines}
    expected = {
        "Methods": "brinson_fachler ks_brinson process extension",
        "Presentations": "brinson_top_down ks_hedging layout",
        "Building": "brinson_base brinson_selection ks_markets shared faulty",
        "Linkers": "carino",
    }
    assert under.items() >= {(name, heading) for heading, names in expected.items() for name in names.split()}
    assert "has errors: see `ksrules check faulty`" in ran.out

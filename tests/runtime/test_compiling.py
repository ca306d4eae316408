from jaxomni.runtime import compiling


def test_one_unknown_option_does_not_drop_the_rest(monkeypatch):
    known = compiling.compiler_options("cpu")
    monkeypatch.setitem(compiling._FOR_LOOPS, "xla_cpu_no_such_option", True)
    assert compiling.compiler_options.__wrapped__("cpu") == known != {}

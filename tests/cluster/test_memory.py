from mortality_cluster.memory import result_store


def test_small_results_are_spilled_and_a_large_one_stays_in_memory(tmp_path):
    store = result_store(str(tmp_path), kept_bytes=2500)
    results = {"large": b"L" * 5000, "first": b"1" * 1000, "second": b"2" * 1000, "third": b"3" * 1000}
    for key, result in results.items():
        store[key] = result
    assert set(store.memory) == {"large", "second", "third"}
    assert set(store.disk) == {"first"}
    assert {key: store[key] for key in results} == results

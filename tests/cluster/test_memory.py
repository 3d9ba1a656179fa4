from mortality_cluster.memory import result_store


def test_the_parts_of_a_large_result_are_spilled_and_it_stays_in_memory_while_in_use(tmp_path):
    store = result_store(str(tmp_path), kept_bytes=2500)
    store["whole"] = whole = b"".join(bytes([i]) * 1000 for i in range(5))
    for i in range(5):
        assert "whole" in store.memory
        store[f"part {i}"] = store["whole"][1000 * i : 1000 * (i + 1)]
    assert set(store.disk) == {"part 0", "part 1", "part 2"}
    assert b"".join(store[f"part {i}"] for i in range(5)) == whole

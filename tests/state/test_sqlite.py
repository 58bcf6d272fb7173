from aa.state.sqlite import EmbeddedStore


def test_a_key_is_kept_until_it_expires_and_no_longer(tmp_path):
    store = EmbeddedStore(tmp_path)
    assert [store.count(b"key", now, 100) for now in (1, 100, 101)] == [1, 2, 1]
    store.close()

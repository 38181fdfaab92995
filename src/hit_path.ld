/* Puts the code that a hit runs side by side, so that the kernel maps it in few page faults.
   The patterns match mangled names. One that goes stale costs only time. */
SECTIONS {
  .text.hit : {
    *crt1.o(.text) *crtbegin*.o(.text) *(.text.main)

    /* The stages of a hit. */
    *(.text.*10conda_exec4main* .text.*10conda_exec8commands3run* .text.*commands..run..* .text.*10conda_exec8commands7provide* .text.*commands..target..* .text.*10conda_exec8commands6target*)
    *(.text.*5steps7allowed5check* .text.*10conda_exec6events* .text.*ui..Terminal* .text.*10conda_exec2ui13set_verbosity* .text.*10conda_exec6launch*)
    *(.text.*10conda_exec3cli5parse* .text.*10conda_exec3cli8* .text.*10conda_exec3cli3run* .text.*10conda_exec4yaml4read* .text.*10conda_exec4yaml4node*)
    *(.text.*10conda_exec6config* .text.*10conda_exec7request* .text.*10conda_exec6secret*)
    *(.text.*10conda_exec5cache4home* .text.*10conda_exec5cache6lookup* .text.*10conda_exec5cache6access*)
    *(.text.*10conda_exec5cache5stamp* .text.*10conda_exec5cache4disk* .text.*10conda_exec8lockfile9LockFiles* .text.*10conda_exec8lockfile8decision*)
    *(.text.*10conda_exec9installed* .text.*8commands7install* .text.*5cache4kept4note* .text.*10conda_exec7project4find* .text.*10conda_exec2os* .text.*10conda_exec4text* .text.*10conda_exec4vars* .text.*10conda_exec4host*)
    *(.text.*drop_in_place*conda_exec* .text.*serde_core*2de*5impls*)

    /* The crates that they call. */
    *(.text.*saphyr_parser* .text._ZN3url* .text.*url..parser* .text.*_ZN4sha2* .text._ZN6digest* .text.*dirs_sys*)
    *(.text.*serde_json*SliceRead* .text._ZN10serde_json2de21Deserializer* .text.*serde_json..de..*)
    *(.text._ZN19rattler_conda_types10match_spec5parse* .text._ZN19rattler_conda_types5utils* .text.*package_name*)

    /* The standard library. */
    *(.text._ZN4core3str* .text._ZN4core3ops* .text._ZN4core4iter* .text._ZN3std2io* .text.*_ZN3std3sys* .text.*_ZN3std4sync4once* .text.*once_lock*)
    *(.text.*_ZN5alloc7raw_vec* .text.*_ZN5alloc11collections9vec_deque* .text.*drop_slow* .text.*core..fmt..Display*)
    *(.text._ZN5alloc11collections5btree3map* .text.*alloc..collections..* .text.*slice_contains* .text.*alloc..string..String*)
    *(.text._R*_3std* .text._R*_4core* .text._R*_5alloc* .text._R*__rustc* .text.unlikely._R*)
    *(.text._ZN*core..iter..adapters* .text._ZN*SpecFromIter* .text._ZN*alloc..vec..*)

    /* What versions, flags, scripts and projects add. */
    *(.text.*rattler_conda_version* .text.*10conda_exec3cli* .text.*conda_exec..cli* .text.*clap_builder* .text.*clap_lex*)
    *(.text.*10conda_exec7project* .text.*_ZN6memchr* .text.*10conda_exec6script* .text.*10conda_exec8lockfile* .text.*toml_parser* .text._ZN4toml* .text.*pep440_rs*)
  }
} INSERT BEFORE .text;

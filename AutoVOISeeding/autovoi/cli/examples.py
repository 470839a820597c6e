"""The examples at the end of each command's help."""

EXAMPLES = {
    "": (
        "autovoi demo                                 try it on a sample scan",
        "autovoi tracts dwi.nii.gz -o out             named tracts, with tables and a report",
        "autovoi batch bids study                     the same for a whole study",
        "autovoi tracts --help                        one command's flags and examples",
    ),
    "demo": ("autovoi demo", "autovoi demo --phantom -o trial"),
    "run": ("autovoi run dwi.nii.gz -o out", "autovoi run dicom_folder --method paper --mir 0.5 -o out"),
    "tracts": (
        "autovoi tracts dwi.nii.gz -o out",
        "autovoi tracts dicom_folder --only CST AF_L -o out",
        "autovoi tracts dwi.nii.gz --lesion tumour.nii.gz --anatomy t1.nii.gz -o out",
        "autovoi tracts dwi.nii.gz --map odi=odi.nii.gz --fibres whole_brain.tck -o out",
        "autovoi tracts --settings out/run.json -o again",
    ),
    "propagate": ("autovoi propagate new.nii.gz --source old.nii.gz --bundles old_results -o out",),
    "maps": ("autovoi maps dwi.nii.gz --measures md rd --save-dwi -o out",),
    "batch": (
        "autovoi batch bids study",
        "autovoi batch bids study --participant-label 01 02 --only CST AF",
        "autovoi batch bids study --map 'odi=noddi/{participant_id}_odi.nii.gz'",
    ),
    "name": ("autovoi name out --tract CST_L=12,31 --tract AF_L=7 -o named",),
    "export": ("autovoi export out --dicom t1_folder --only CST AF_L -o for_planning",),
    "track": (
        "autovoi track dwi.nii.gz --seed-mask seed.nii.gz --exclude midline.nii.gz -o bundle.tck",
        "autovoi track dwi.nii.gz --whole-brain -o all.tck",
    ),
    "pick": (
        "autovoi pick dwi.nii.gz --point -7 -8 29 -o cingulum.vtp",
        "autovoi pick dwi.nii.gz --point -28 -17 35 --add-to CST_L.vtp -o fuller.vtp",
    ),
    "prune": (
        "autovoi prune dwi.nii.gz --fibres rough.tck --like clean.tck -o pruned.tck",
        "autovoi prune dwi.nii.gz --fibres rough.tck --exclude stray.nii.gz -o pruned.tck",
    ),
    "cluster": ("autovoi cluster out/tracts/CC.vtp --count 3 -o parts",),
    "compare": ("autovoi compare a.tck b.tck --grid dwi.nii.gz",),
    "contrast": ("autovoi contrast dwi.nii.gz --regions out/vois.seg.nrrd:1 out/vois.seg.nrrd:2 -o contrast",),
    "add": ("autovoi templates add lab dwi.nii.gz --name infant01 --tract CST_L --seed-mask seed.nii.gz",),
    "average": ("autovoi templates average lab -o lab_average",),
    "evaluate": ("autovoi templates evaluate lab -o scores",),
}


def examples_of(command: str) -> str:
    return "\n  ".join(["examples:", *EXAMPLES[command]])

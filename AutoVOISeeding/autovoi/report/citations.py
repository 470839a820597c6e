"""The papers that a methods paragraph may cite, by how the text names them."""

PAPERS = {
    "Andersson and Sotiropoulos, 2016": "Andersson JLR, Sotiropoulos SN. An integrated approach to correction for "
    "off-resonance effects and subject movement in diffusion MR imaging. NeuroImage 2016;125:1063-1078.",
    "Basser et al., 1994": "Basser PJ, Mattiello J, Le Bihan D. MR diffusion tensor spectroscopy and imaging. "
    "Biophysical Journal 1994;66:259-267.",
    "Leemans and Jones, 2009": "Leemans A, Jones DK. The B-matrix must be rotated when correcting for subject motion "
    "in DTI data. Magnetic Resonance in Medicine 2009;61:1336-1349.",
    "Pasternak et al., 2009": "Pasternak O, Sochen N, Gur Y, Intrator N, Assaf Y. Free water elimination and mapping "
    "from diffusion MRI. Magnetic Resonance in Medicine 2009;62:717-730.",
    "Prados et al., 2012": "Prados F, Boada I, Feixas M, Prats-Galino A, Blasco G, Puig J, Pedraza S. "
    "Information-theoretic approach for automated white matter fiber tracts reconstruction. Neuroinformatics 2012.",
    "Prieto et al., 2016": "Prieto JC, Yang JY, Budin F, Styner M. Autotract: automatic cleaning and tracking of "
    "fibers. Proceedings of SPIE 2016;9784.",
    "Suarez et al., 2012": "Suarez RO, Commowick O, Prabhu SP, Warfield SK. Automated delineation of white matter "
    "fiber tracts with a multiple region-of-interest approach. NeuroImage 2012;59.",
    "Tournier et al., 2007": "Tournier JD, Calamante F, Connelly A. Robust determination of the fibre orientation "
    "distribution in diffusion MRI: non-negativity constrained super-resolved spherical deconvolution. NeuroImage "
    "2007;35:1459-1472.",
    "Vercauteren et al., 2009": "Vercauteren T, Pennec X, Perchant A, Ayache N. Diffeomorphic demons: efficient "
    "non-parametric image registration. NeuroImage 2009;45:S61-S72.",
    "Warfield et al., 2004": "Warfield SK, Zou KH, Wells WM. Simultaneous truth and performance level estimation "
    "(STAPLE): an algorithm for the validation of image segmentation. IEEE Transactions on Medical Imaging "
    "2004;23:903-921.",
    "Wasserthal et al., 2018": "Wasserthal J, Neher P, Maier-Hein KH. TractSeg: fast and accurate white matter tract "
    "segmentation. NeuroImage 2018;183:239-253.",
    "Yeatman et al., 2012": "Yeatman JD, Dougherty RF, Myall NJ, Wandell BA, Feldman HM. Tract profiles of white "
    "matter properties: automating fiber-tract quantification. PLOS ONE 2012;7(11).",
}


def cited_in(text: str) -> list[str]:
    return [reference for citation, reference in PAPERS.items() if citation in text]

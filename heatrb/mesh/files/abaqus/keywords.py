"""Abaqus's keywords and parameters, which a file may shorten as far as they stay distinct.

All are written here in capitals and without spaces, since Abaqus ignores both.
"""

from heatrb.common.errors import InputError
from heatrb.mesh.files.raw import unsupported

# The keywords that make the mesh, with all of their parameters that heatrb understands.
_MESH = {
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "INSTANCE": ("NAME", "PART"),
    "INCLUDE": ("INPUT",),
}
SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION")
# Keywords that are read too, with the parameters that matter. They may have others.
_ALSO_READ: dict[str, tuple[str, ...]] = {
    "SURFACE": ("NAME", "TYPE", "COMBINE", "CROP"),
    "PART": ("NAME",),
    **dict.fromkeys(SECTIONS, ("ELSET", "COMPOSITE")),
    **dict.fromkeys(("ASSEMBLY", "ENDASSEMBLY", "ENDPART", "ENDINSTANCE", "STEP", "ENDSTEP"), ()),
    **dict.fromkeys(("BOUNDARY", "CFLUX", "CFILM", "NODALTHICKNESS"), ()),
    **dict.fromkeys(("TIE", "CONTACTPAIR", "EQUATION", "MPC"), ()),
}
# Keywords that make, move or remove nodes and elements.
GENERATORS = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPERFECTION", "IMPORT"),
    *("ADJUST", "MODELCHANGE", "SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION", "MANIFEST"),
)
# Prefixes of the keywords that leave the mesh alone: materials, loads, steps, output and the like.
_HARMLESS = """
    ACOUSTIC ADAPTIVE AMPLITUDE ANISOTROPIC ANNEAL AQUA ASYMMETRIC AXIAL BASE BEAM BIAXIAL BLOCKAGE
    BOND BRITTLE BUCKLE BULK CADDED CAP CAST CAVITY CECHARGE CECURRENT CENTROID CFD CFLOW CHANGE
    CHARACTERISTIC CLAY CLEARANCE CLOAD COHESIVE COMBINED COMPLEX CONCRETE CONDUCTIVITY CONNECTOR
    CONSTRAINT CONTACT CONTOUR CONTROLS CORRELATION CO-SIMULATION COUPLED COUPLING CRADIATE CREEP
    CRUSH CYCLED CYCLIC DADDED DAMAGE DAMPING DASHPOT DEBOND DECHARGE DECURRENT DEFORMATION DENSITY
    DEPVAR DESIGN DETONATION DFLOW DFLUX DIAGNOSTICS DIELECTRIC DIFFUSIVITY DIRECT DISCRETE DISPLAY
    DISTRIBUT DLOAD DOMAIN DRAG DRUCKER DSA DSECHARGE DSECURRENT DSFLOW DSFLUX DSLOAD DYNAMIC
    ELASTIC ELECTR ELEMENTMATRIX ELEMENTOPERATOR ELEMENTOUTPUT ELEMENTRESPONSE ELFILE ELPRINT
    EMBEDDED EMISSIVITY ENDLOADCASE ENERGY ENRICHMENT EOS EPJOINT EULERIAN EVENT EXPANSION EXTERNAL
    EXTREME FABRIC FACEPRINT FAIL FASTENER FEASIBLE FIELD FILE FILM FILTER FIXED FLOW FLUID
    FOUNDATION FRACTURE FRAME FREQUENCY FRICTION GAP GAS GEL GEOMETRIC GEOSTATIC GLOBAL GREEN HCF
    HEADING HEAT HOURGLASS HYPER HYPO HYSTERESIS IMPEDANCE INCIDENT INCREMENTATION INELASTIC INERTIA
    INITIAL INTEGRATED INTERFACE ITS JOINT JOULE KAPPA KINEMATIC LATENT LOAD LOWDENSITY MAGNETIC MAP
    MASS MATERIAL MATRIX MEDIA MODAL MOHR MOISTURE MOLECULAR MONITOR MOTION MULLINS NETWORK
    NOANALYSIS NOCOMPRESSION NODALENERGY NODEFILE NODEOUTPUT NODEPRINT NODERESPONSE NONLINEAR
    NONSTRUCTURAL NORMAL NOTENSION OBJECTIVE ORIENTATION ORNL OUTPUT PARAMETER PARTICLE PATH
    PERFECTLY PERIODIC PERMANENT PERMEABILITY PHYSICAL PIEZO PIPE PLANAR PLASTIC POROUS POST
    POTENTIAL PREPRINT PRESSURE PRESTRESS PRE-TENSION PRINT PSD RADIAT RANDOM RATE RATIOS REBAR
    REFINE REFLECTION RELEASE RESPONSE RESTART RETAINED RIGID ROBUST ROTARY SECTION SELECT
    SENSITIVITY SFILM SFLOW SHEAR SHELLGENERAL SHELLTOSOLID SIMPEDANCE SIMPLE SLIDE SLOAD SOILS
    SOLUBILITY SOLUTION SOLVER SORPTION SPECIFIC SPECTRUM SPRING SRADIATE STATIC STEADY SUBCYCLING
    SUBMODEL SUBSTRUCTURE SUPERELASTIC SURFACEBEHAVIOR SURFACEFLAW SURFACEINTERACTION
    SURFACEPROPERTY SURFACESECTION SURFACESMOOTHING SWELLING SYMMETRICRESULTS TABLE TEMPERATURE
    TENSILE TENSION THERMAL TIME TORQUE TRACER TRANSFORM TRANSPORT TRANSVERSE TRIAXIAL TRS UEL
    UNCOUPLED UNDEX UNIAXIAL UNIT UNLOADING USER VALUES VARIABLE VIEW VISCO VOID VOLUMETRIC WAVE
    WIND
"""
_HARMLESS_STEMS = tuple(_HARMLESS.split())
_KNOWN = (*_MESH, *_ALSO_READ, *GENERATORS)
WRITE_AGAIN = (
    "Import the file into Abaqus/CAE and write it again, which lists every node and element in "
    "global coordinates."
)


def full_keyword(word: str) -> str:
    """The keyword that a word stands for, or the word itself if it is none that heatrb reads."""
    if word in (*_KNOWN, *_HARMLESS_STEMS, "END"):  # some programs close a file with *END
        return word
    meant = [keyword for keyword in _KNOWN if keyword.startswith(word)]
    if len(meant) > 1:
        raise InputError(f"*{word} may be *{meant[0]} or *{meant[1]}. Write it out.")
    return meant[0] if meant else word


def is_known(keyword: str) -> bool:
    """Whether a keyword is read, refused by name, or known to leave the mesh alone."""
    is_short_form = any(stem.startswith(keyword) for stem in _HARMLESS_STEMS)
    return keyword in _KNOWN or keyword.startswith(_HARMLESS_STEMS) or is_short_form


def full_parameter(keyword: str, word: str) -> str:
    """The parameter that a word stands for. An unknown one is refused on a mesh keyword."""
    known = _MESH.get(keyword) or _ALSO_READ.get(keyword, ())
    meant = [word] if word in known else [name for name in known if name.startswith(word)]
    if len(meant) > 1:
        raise InputError(f"'{word}' of *{keyword} may be {meant[0]} or {meant[1]}. Write it out.")
    if not meant and keyword in _MESH:
        raise unsupported(f"the parameter {word:.40} of *{keyword}", WRITE_AGAIN)
    return meant[0] if meant else word

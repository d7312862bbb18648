"""How the project's own policies act: in compiled code, without torch."""

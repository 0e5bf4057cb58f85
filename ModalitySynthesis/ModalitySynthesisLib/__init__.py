"""The logic of the ModalitySynthesis module, and the sections of its panel."""

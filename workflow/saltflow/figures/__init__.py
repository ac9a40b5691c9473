"""Figures only draw. Each module's `draw(products, settings)` yields figures with their captions."""

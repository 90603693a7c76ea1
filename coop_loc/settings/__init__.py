"""What a team file can say. Each setting is declared once, here."""

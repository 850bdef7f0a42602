"""Internal. Labelling semantic roles, and putting them into trees and templates."""

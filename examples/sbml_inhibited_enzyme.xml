<?xml version="1.0" encoding="UTF-8"?>
<!-- An enzyme that a second substrate molecule blocks. The constants are made up (mM, minutes). -->
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="inhibited_enzyme">
    <listOfCompartments>
      <compartment id="vessel" size="1"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" compartment="vessel" initialConcentration="0.5"/>
      <species id="E" compartment="vessel" initialConcentration="0.1"/>
      <species id="ES" compartment="vessel" initialConcentration="0"/>
      <species id="ESS" compartment="vessel" initialConcentration="0"/>
      <species id="P" compartment="vessel" initialConcentration="0"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="feed" value="0.2"/>
      <parameter id="k_bind" value="20000"/>
      <parameter id="k_release" value="10000"/>
      <parameter id="k_block" value="5000"/>
      <parameter id="k_unblock" value="10000"/>
      <parameter id="k_cat" value="5"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="feeding" reversible="false">
        <listOfProducts>
          <speciesReference species="S"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>vessel</ci><ci>feed</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="binding" reversible="true">
        <listOfReactants>
          <speciesReference species="S"/>
          <speciesReference species="E"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="ES"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><minus/>
              <apply><times/><ci>vessel</ci><ci>k_bind</ci><ci>S</ci><ci>E</ci></apply>
              <apply><times/><ci>vessel</ci><ci>k_release</ci><ci>ES</ci></apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="blocking" reversible="true">
        <listOfReactants>
          <speciesReference species="S"/>
          <speciesReference species="ES"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="ESS"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><minus/>
              <apply><times/><ci>vessel</ci><ci>k_block</ci><ci>S</ci><ci>ES</ci></apply>
              <apply><times/><ci>vessel</ci><ci>k_unblock</ci><ci>ESS</ci></apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="turnover" reversible="false">
        <listOfReactants>
          <speciesReference species="ES"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="E"/>
          <speciesReference species="P"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>vessel</ci><ci>k_cat</ci><ci>ES</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
